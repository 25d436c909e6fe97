# distutils: language = c++
"""The lasso of one node: proximal Newton on a free set, which the scan grows until KKT holds."""

import numpy as np

from libc.math cimport INFINITY, copysign, fabs, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memcpy
from libcpp.unordered_set cimport unordered_set
from libcpp.vector cimport vector

from .design cimport Design, error_for
from .group_lasso cimport Group, Groups, group_size
from ..kernels.kernel cimport ROOT_LIMIT
from .products cimport hessian, no_extras
from .quadratic cimport (
    back_substitute, eliminate, least_damping, next_damping, reduce_gradient, solve_lasso
)
from .scan cimport Scanner, hash_key
from .table cimport Table, Workspace

cdef enum:
    MIN_GROWTH = 16  # the free set may double in a round, or grow by this many
    MAX_BACKTRACKS = 60
    PATIENCE = 4  # steps without progress, all within the noise, before giving up

cdef double SHORT_STEP = 1e-3  # nats a row
cdef double GAIN = 0.03  # an old Hessian serves while each step cuts the violation to this share


cdef class NodeSolver:
    """Solves one node after another, reusing its buffers. Each thread needs its own."""

    cdef Table table
    cdef Workspace work
    cdef Scanner scanner
    cdef Design design
    cdef Groups groups
    cdef int width, maxiter, n_subdomains, n_own, n_free, n_iter
    cdef double tol, lam, value, violation, to_beat, damping
    cdef bint guessed
    cdef const double[::1] start, own_ridge
    # The free set. `unit` is the gradient that counts as a violation of 1.
    cdef vector[int] keys, working, factorised
    cdef vector[double] coef, before, weight, unit, gradient
    cdef vector[double] hessian, reduced, penalty, working_unit, target, step, trial

    def __init__(self, Workspace work, Scanner scanner):
        self.table, self.work, self.scanner = work.table, work, scanner
        self.width, self.groups = scanner.width, Groups(scanner)
        self.design = Design.__new__(Design)
        self.design.table = self.table

    def solve(self, node, warm, const int[:, ::1] listed, settings, double fall):
        """Solve from the `warm` fit, whose keys begin with the node's own.

        `fall` is how far lam, or the temperature, has fallen since. If it is positive, the fit's
        coefficients are first carried on in a straight line.

        Candidates are those of the pools and those `listed`. Among the latter, terms with levels
        come last. The returned keys include, with a zero coefficient, candidates whose ratio
        exceeds `watch`: the likely entrants at the next lam. No ratio of a zero coefficient exceeds
        the returned ceiling. The result is a tuple of the fields of NodeFit.
        """
        cdef const double[::1] order_factor = node.order_factor
        cdef const int[:, ::1] keys = warm.keys
        cdef const double[:, ::1] values = warm.values
        cdef const int* first_listed = &listed[0, 0] if listed.shape[0] else NULL
        cdef double ceiling, loss, lam = settings.lam, watch = settings.watch
        cdef bint converged
        cdef size_t j
        self.tol, self.maxiter, self.n_subdomains = (
            settings.tol, settings.maxiter, settings.n_subdomains
        )
        self.design.kernel = node.kernel(settings.temperature)
        self.design.node, self.design.edge = node.index, node.edge
        self.design.error, self.design.fitted.series.points = error_for(self.tol), 0
        self.scanner.node, self.scanner.order_factor = node.index, &order_factor[0]
        self.start, self.own_ridge = node.start, node.ridge
        self.n_own, self.n_free, self.lam = self.start.shape[0], node.n_unpenalised, lam
        self.to_beat = warm.value
        with nogil:
            self.design.n_subdomains = self.n_subdomains
            self.warm_start(keys, values, fall, first_listed, listed.shape[0])
            converged = self.grow(first_listed, listed.shape[0], watch)
            if self.n_subdomains:
                self.design.n_subdomains = 0
                self.value = self.objective(self.coef.data())
                self.violation = self.measure()
            loss = self.value - self.design.barrier - self.penalties(self.coef.data())
            ceiling = self.keep_watched(first_listed, listed.shape[0], watch)
        new_keys = np.empty((self.coef.size(), self.width), np.intc)
        new_values = np.zeros((2, self.coef.size()))
        cdef int[:, ::1] key_view = new_keys
        cdef double[:, ::1] value_view = new_values
        memcpy(&key_view[0, 0], self.keys.data(), self.keys.size() * sizeof(int))
        cdef double least_lam = min(lam, ceiling)
        for j in range(self.coef.size()):
            value_view[0, j] = self.coef[j]
            if <int>j >= self.n_free and self.coef[j] != 0:
                least_lam = lam
            if fall > 0:
                value_view[1, j] = (self.coef[j] - self.before[j]) / fall
        return (
            new_keys, new_values, least_lam, self.value, loss, self.violation, converged,
            ceiling, self.design.barrier > 0,
        )

    cdef int append(self, const int* key, double coef) except -1 nogil:
        cdef int i
        for i in range(self.width):
            self.keys.push_back(key[i])
        self.coef.push_back(coef)
        self.before.push_back(coef)
        return 0

    cdef int append_found(self, const int* listed, int n_listed) except -1 nogil:
        cdef int a, j, first, size
        cdef const int* key
        for j in range(<int>self.scanner.found.size()):
            key, size = &self.scanner.keys[self.scanner.found[j].second], 1
            if key[0] >= ROOT_LIMIT:
                first = self.groups.listed_at[hash_key(key, self.width)]
                key = listed + <size_t>first * self.width
                size = group_size(key, n_listed - first, self.width)
            for a in range(size):
                self.append(key + a * self.width, 0)
        return 0

    cdef int warm_start(
        self, const int[:, ::1] warm, const double[:, ::1] values, double fall, const int* listed,
        int n_listed
    ) except -1 nogil:
        """Take the keys that are still candidates, and carry their coefficients on in a line.

        Stagewise lists change along a path.
        """
        cdef const int* keys = &warm[0, 0]
        cdef int m = warm.shape[0]
        cdef double ahead
        cdef unordered_set[uint64_t] outside
        cdef unordered_set[uint64_t] confirmed
        cdef uint64_t code
        cdef int j
        for j in range(self.n_own, m):
            if not self.scanner.in_pool(keys + j * self.width):
                outside.insert(hash_key(keys + j * self.width, self.width))
        for j in range(n_listed if outside.size() else 0):
            code = hash_key(listed + <size_t>j * self.width, self.width)
            if outside.count(code):
                confirmed.insert(code)
        self.keys.clear()
        self.coef.clear()
        self.before.clear()
        self.guessed = False
        for j in range(m):
            code = hash_key(keys + j * self.width, self.width)
            if j < self.n_own or outside.count(code) == confirmed.count(code):
                self.append(keys + j * self.width, values[0, j])
                if values[1, j] != 0 and fall > 0:
                    ahead = values[0, j] + fall * values[1, j]
                    ahead *= j < self.n_free or ahead * values[0, j] > 0
                    self.coef[self.coef.size() - 1], self.guessed = ahead, True
        return 0

    cdef int grow(self, const int* listed, int n_listed, double watch) except -1 nogil:
        """Alternate solving and scanning. Return whether every candidate meets the conditions."""
        cdef int m, n_plain = n_listed
        cdef bint solved
        while n_plain and listed[<size_t>(n_plain - 1) * self.width] >= ROOT_LIMIT:
            n_plain -= 1
        self.n_iter = 0
        while True:
            m = self.coef.size()
            self.prepare()
            solved = self.descend()
            self.scanner.scan(
                self.design, self.keys.data(), listed, n_plain, self.lam, min(watch, self.lam),
                max(m, <int>MIN_GROWTH)
            )
            self.groups.scan(self.design, listed, n_plain, n_listed)
            if not solved or self.scanner.top <= self.lam:
                return solved
            self.append_found(listed, n_listed)

    cdef int prepare(self) except -1 nogil:
        cdef int j, m = self.coef.size()
        cdef const int* key
        cdef double spread
        self.design.build(self.keys.data(), m, self.width, self.work)
        self.weight.resize(m)
        self.unit.resize(m)
        for j in range(m):
            key = &self.keys[j * self.width]
            spread = self.design.spread(j, key, self.width, self.work)
            self.weight[j] = self.scanner.weight(key, spread) * (j >= self.n_free)
            self.weight[j] *= key[0] < ROOT_LIMIT
            self.unit[j] = spread * self.table.deviation[self.table.plane(key[0]), self.design.node]
        self.groups.take(self.keys.data(), m, self.unit.data())
        self.value = self.objective(self.coef.data())
        if self.guessed and not self.value <= self.to_beat:
            self.coef = self.before
            self.value = self.objective(self.coef.data())
        self.guessed = False
        if self.value == INFINITY:  # dropping a warm term has made a row overflow
            for j in range(m):
                self.coef[j] = self.start[j] if j < self.n_own else 0
            self.value = self.objective(self.coef.data())
        if self.value == INFINITY:
            raise FloatingPointError("its likelihood overflows at the starting values")
        return 0

    cdef double penalties(self, const double* coef) except -1 nogil:
        cdef int j
        cdef double total = self.lam * self.groups.penalty(coef)
        for j in range(self.n_own):
            total += self.own_ridge[j] * coef[j] * coef[j] / 2
        for j in range(self.n_free, self.design.m):
            total += self.lam * (self.weight[j] * fabs(coef[j]))
        return total

    cdef double objective(self, double* coef) except? -1 nogil:
        self.work.check_interrupt()
        cdef double value = self.design.evaluate(coef, self.work)
        coef[0] -= self.design.lowered
        return value + self.penalties(coef)

    cdef double measure(self) except -1 nogil:
        """Return the KKT violation on the free set, and list the coefficients that may move."""
        cdef int a, j
        cdef double excess, worst = 0
        cdef const Group* group = self.groups.free.data()
        self.gradient = self.design.gradient
        self.working.clear()
        for j in range(self.design.m):
            if self.keys[j * self.width] >= ROOT_LIMIT:
                if j == group.first + group.size - 1:
                    excess = self.groups.violation(
                        group, self.lam, self.coef.data(), self.gradient.data()
                    )
                    for a in range(group.size if excess >= 0 else 0):
                        self.working.push_back(group.first + a)
                    worst = max(worst, excess) if excess == excess else INFINITY
                    group += 1
                continue
            if j < self.n_own:
                self.gradient[j] += self.own_ridge[j] * self.coef[j]
            if self.coef[j] == 0:
                excess = fabs(self.gradient[j]) - self.lam * self.weight[j]
            else:
                excess = fabs(self.gradient[j] + copysign(self.lam * self.weight[j], self.coef[j]))
            if j < self.n_free or self.coef[j] != 0 or excess > 0:
                self.working.push_back(j)
            worst = max(worst, excess / self.unit[j]) if excess == excess else INFINITY
        return worst

    cdef int factorise(self) except -1 nogil:
        """Take the Hessian of the working coefficients, and eliminate the unpenalised ones."""
        cdef int j, size = self.working.size()
        self.factorised = self.working
        self.hessian.resize(<size_t>size * size)
        hessian(self.design, self.working.data(), size, self.hessian.data(), self.work, no_extras())
        for j in range(self.n_free):
            self.hessian[<size_t>j * size + j] += self.own_ridge[j]
        for j in range(size):
            self.hessian[<size_t>j * size + j] += (
                (self.damping + least_damping()) * self.unit[self.working[j]] ** 2
            )
        eliminate(self.hessian.data(), size, self.n_free)
        return 0

    cdef bint is_covered(self) noexcept nogil:
        """Say whether the latest Hessian has every working coefficient."""
        cdef size_t found = 0
        for j in self.factorised:
            found += found < self.working.size() and self.working[found] == j
        return found == self.working.size()

    cdef double reduce(self) except -1 nogil:
        """Reduce the gradient by the latest Hessian. Return the own coefficients' decrement."""
        cdef int j, size = self.factorised.size()
        self.working = self.factorised
        self.reduced.resize(size)
        for j in range(size):
            self.reduced[j] = self.gradient[self.working[j]]
        return sqrt(reduce_gradient(self.hessian.data(), size, self.n_free, self.reduced.data()))

    cdef int descend(self) except -1 nogil:
        """Run proximal Newton on the free set. Return whether it converged."""
        cdef double progress, decrease = INFINITY, best = INFINITY
        cdef int idle = 0
        cdef bint reused, damped = False
        self.damping = 0
        while True:
            self.violation = self.measure()
            if self.violation == INFINITY:
                return False
            # After a short step that gained much, the old Hessian does as well as a new one.
            reused = decrease < SHORT_STEP and not damped and self.is_covered()
            self.damping *= self.violation > self.tol
            damped = self.damping > 0
            if not reused or max(self.violation, self.reduce()) > max(GAIN * best, self.tol):
                self.factorise()
                reused = False
            # A variable's own roots are nearly collinear, so a small gradient is not enough.
            progress = max(self.violation, self.reduce())
            if progress <= self.tol:
                return True
            if self.n_iter >= self.maxiter:
                return False
            self.n_iter += 1
            decrease = self.choose_step()
            idle = idle + 1 if progress > best / 2 and decrease <= self.design.noise else 0
            best = min(best, progress)
            if idle < PATIENCE and self.search_line(decrease):
                continue
            if not reused:
                # With bounds the gradient is only as good as they are; the caller reports it.
                return self.violation <= self.tol or (self.n_subdomains > 0 and idle > 0)
            decrease = INFINITY

    cdef double choose_step(self) except? -1 nogil:
        """Solve the quadratic model. Return the decrease that its linear part promises."""
        cdef int a, j, size = self.working.size()
        cdef double decrease = 0, tol = max(0.1 * self.tol, 1e-4 * min(self.violation, 1.0))
        self.penalty.resize(size)
        self.working_unit.resize(size)
        self.target.resize(size)
        self.step.resize(size)
        for a in range(size):
            j = self.working[a]
            self.penalty[a], self.working_unit[a] = self.lam * self.weight[j], self.unit[j]
            self.target[a] = self.coef[j]
        if self.groups.free.size():
            self.groups.solve(
                self.working, self.hessian.data(), self.n_free, self.reduced.data(),
                self.penalty.data(), self.working_unit.data(), self.lam, tol, self.target.data()
            )
            self.trial = self.coef
            for a in range(size):
                self.trial[self.working[a]] = self.target[a]
            decrease = self.lam * (
                self.groups.penalty(self.coef.data()) - self.groups.penalty(self.trial.data())
            )
        else:
            solve_lasso(
                self.hessian.data(), size, self.n_free, self.reduced.data(), self.penalty.data(),
                self.working_unit.data(), NULL, tol, self.target.data(), self.work.scratch
            )
        for a in range(self.n_free, size):
            self.step[a] = self.target[a] - self.coef[self.working[a]]
        back_substitute(
            self.hessian.data(), size, self.n_free, self.reduced.data(), self.step.data()
        )
        for a in range(size):
            j = self.working[a]
            decrease -= self.gradient[j] * self.step[a]
            decrease -= self.penalty[a] * (fabs(self.target[a]) - fabs(self.coef[j]))
        return decrease

    cdef int search_line(self, double decrease) except -1 nogil:
        """Take the longest step that gives a share of the decrease. Return 0 if none does."""
        cdef int a, attempt
        cdef double value, curvature = 0, length = 1, noise = self.design.noise
        for a in range(<int>self.working.size()):
            curvature += (self.step[a] * self.unit[self.working[a]]) ** 2
        curvature = decrease / curvature
        self.trial = self.coef
        for attempt in range(MAX_BACKTRACKS):
            for a in range(<int>self.working.size()):
                self.trial[self.working[a]] = self.coef[self.working[a]] + length * self.step[a]
            value = self.objective(self.trial.data())
            if value <= self.value - 1e-2 * length * decrease + noise:
                self.coef.swap(self.trial)
                self.value = value
                self.damping = next_damping(self.damping, curvature, length)
                return 1
            length *= 0.5 if attempt < 10 else 0.1
        self.objective(self.coef.data())
        return 0

    cdef double keep_watched(self, const int* listed, int n_listed, double watch) except -1 nogil:
        """Drop the zeros that are far from entering, and add the scan's near misses."""
        cdef int i, j, kept = 0
        cdef double ratio, ceiling = max(self.scanner.top, min(watch, self.lam))
        cdef vector[double] ratios  # -1 where the term is not 0
        cdef Group* group
        ratios.assign(self.design.m, -1)
        for j in range(self.n_free, self.design.m):
            if self.coef[j] == 0 and self.keys[j * self.width] < ROOT_LIMIT:
                ratios[j] = fabs(self.gradient[j]) / self.weight[j]
        for i in range(<int>self.groups.free.size()):
            group = &self.groups.free[i]
            if self.groups.size_of(group, self.coef.data()) == 0:
                ratio = self.groups.ratio(group, &self.gradient[group.first])
                for j in range(group.first, group.first + group.size):
                    ratios[j] = ratio
        for j in range(self.design.m):
            if ratios[j] != -1:
                ratio = ratios[j]
                ceiling = max(ceiling, ratio)
                if j >= self.n_own and ratio <= watch:
                    continue
            for i in range(self.width):
                self.keys[kept * self.width + i] = self.keys[j * self.width + i]
            self.coef[kept], self.before[kept] = self.coef[j], self.before[j]
            kept += 1
        self.keys.resize(kept * self.width)
        self.coef.resize(kept)
        self.before.resize(kept)
        self.append_found(listed, n_listed)
        return ceiling
