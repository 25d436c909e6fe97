"""The kernel of the families whose roots are powers of x: exact moments, in one pass.

Closed forms come first, then a sum over tabulated small counts or Gauss points. Everything else is
the trapezoid rule in t = log T(x), which converges fast: on one grid for all wide negative
binomials, and else on each row's own windows of mass. Where a count's density is smooth, its sum
equals its integral to the same precision.
"""

import numpy as np

from libc.math cimport (
    INFINITY, M_PI, cbrt, ceil, erfc, exp, expm1, fabs, floor, isnan, lgamma, log, log1p, pow,
    sqrt
)
from libc.stdint cimport uint64_t

from .bounds cimport bound_log_moment
from .draws cimport draw_power, mirror
from .kernel cimport SERIES_FROM, MAX_OUTPUTS, covariance_index, merge
from .kinds cimport EXPONENTIAL, GAUSSIAN, NEGBIN, POISSON
from .windows cimport (
    GRM_FADE_END, GRM_GRID, GRM_NEGBIN_BASE, GRM_NO_BASE, GRM_POISSON_BASE, GRM_TABLE,
    GRM_TABLE_ROOTS, HEAD, Windows, fade_bend, find_windows, vector_loops
)

from .gauss_rules import gauss_rules

KINDS = {"poisson": POISSON, "exponential": EXPONENTIAL, "gaussian": GAUSSIAN, "negbin": NEGBIN}

cdef enum:
    FADE_STEPS = 128
    GRID_STRIDE = 6  # in FADE_STEP: it resolves the fade, and a size of up to about 25

# Small counts are summed and large ones integrated. A normal CDF in t, of deviation 0.2, hands
# over from one to the other so smoothly that neither rule sees an edge.
cdef double FADE_STEP = 0.02
cdef double[FADE_STEPS] fade_by_step
cdef double[GRM_FADE_END] fade_by_count


cdef inline double fade(double beyond_floor) noexcept nogil:
    return erfc((1.28 - beyond_floor) / (0.2 * sqrt(2))) / 2


for _i in range(FADE_STEPS):
    fade_by_step[_i] = fade(_i * FADE_STEP)
for _i in range(GRM_FADE_END):
    fade_by_count[_i] = fade(log(_i / (HEAD - 0.5))) if _i >= HEAD else 0


cdef double[:, ::1] wide_grid(const GrmBase* base):
    """Tabulate the points of `add_discrete` for a window that has no end, as GrmBase has them."""
    cdef double[:, ::1] grid = np.zeros((GRM_FADE_END + GRM_GRID, base.k + 3))
    cdef double[::1] eta = np.zeros(base.k)
    cdef double bends[GRM_CHUNK]
    cdef double unused[GRM_CHUNK]
    cdef double step = GRID_STRIDE * FADE_STEP
    cdef Points points
    cdef int x, i, j
    for x in range(GRM_FADE_END):
        grid[x, 0] = base.log_base[x] + log(1 - fade_by_count[x])
        for j in range(base.k):
            grid[x, 1 + j] = base.roots[j * (GRM_TABLE + 1) + x]
    for x in range(GRM_GRID):
        if (i := x % GRM_CHUNK) == 0:
            for j in range(GRM_CHUNK):
                points.t[j] = log(HEAD - 0.5) + (x + j) * step
            vector_loops().evaluate_curve(
                base, &eta[0], GRM_CHUNK, points.t, points.value, bends, unused, points.roots
            )
        grid[GRM_FADE_END + x, 0] = points.value[i] + log(step * fade(x * step))
        for j in range(base.k):
            grid[GRM_FADE_END + x, 1 + j] = points.roots[j * GRM_CHUNK + i]
        grid[GRM_FADE_END + x, 1 + base.k] = bends[i]
        grid[GRM_FADE_END + x, 2 + base.k] = fade_bend(points.t[i])
    return grid


cdef class PowerKernel(Kernel):
    """`tilt` is the a of M(a), folded into the base measure.

    Poisson's base measure is divided by `temperature`; solvers/tempering.py says why. A gaussian's
    root 2 has the sign of x, and with `odd` so have its higher roots.
    """

    def __init__(
        self, int kind, roots, double size=0, double tilt=0, double temperature=1, bint odd=False
    ):
        cdef int j, x
        if kind not in KINDS.values() or roots[0] != 1 or min(roots) < 1:
            raise ValueError(f"No kernel has kind {kind} and roots {roots}.")
        super().__init__(roots)
        self.kind, self.tilt, self.cool = kind, tilt, 1 / temperature if kind == POISSON else 1
        self.base.k, self.base.cool = self.k, self.cool
        cdef bint is_signed = kind == GAUSSIAN and self.k > 1 and roots[1] == 2
        self.base.n_signed = is_signed * (self.k - 1 if odd else 1)
        self.is_cheap = tilt == 0 and self.cool == 1 and self.k == 1 + is_signed
        if not self.is_cheap:
            self.series_from = SERIES_FROM
        self.base.measure = (
            GRM_POISSON_BASE if kind == POISSON
            else GRM_NEGBIN_BASE if kind == NEGBIN else GRM_NO_BASE
        )
        self.base.size = size if kind == NEGBIN else 0
        self.base.log_gamma_size = lgamma(size) if kind == NEGBIN else 0
        self.base.slope = tilt + (0.5 if kind == GAUSSIAN else 1)
        self.root_table = np.empty(self.k * (GRM_TABLE + 1))
        self.base.roots = &self.root_table[0]
        for j in range(self.k):
            self.base.power[j] = 1.0 / self.codes[j]
            for x in range(GRM_TABLE + 1):
                self.root_table[j * (GRM_TABLE + 1) + x] = pow(x, self.base.power[j])
        self.base.log_base[0] = -1e300 if tilt > 0 else 0
        for x in range(1, GRM_TABLE):
            self.base.log_base[x] = tilt * log(x) - self.base.cool * lgamma(x + 1)
            self.base.base_rise[x] = tilt / x - self.base.cool * log(x + 1)
            if kind == NEGBIN:
                self.base.log_base[x] += lgamma(x + size) - lgamma(size)
                self.base.base_rise[x] += log(x + max(size, 1.0))

        if kind == NEGBIN and not self.is_cheap and self.k <= GRM_TABLE_ROOTS:
            self.grid = wide_grid(&self.base)
            self.base.grid, self.base.grid_step = &self.grid[0, 0], GRID_STRIDE * FADE_STEP

        cdef const double[:, ::1] table
        self.rules = []
        if self.base.measure == GRM_NO_BASE and tilt == 0 and 1 < self.k <= GRM_TABLE_ROOTS:
            self.base.degree, self.rules = gauss_rules(
                tuple(roots), self.base.slope, self.base.n_signed
            )
        for j, table in enumerate(self.rules):
            self.base.rule[j], self.base.rule_size[j] = &table[0, 0], table.shape[0]

    cdef bint draw(self, double* eta, void* room, uint64_t* stream, double* out) noexcept nogil:
        return draw_power(&self.base, eta, room, stream, out)

    cdef void take_statistics(self, double x, double* out) noexcept nogil:
        cdef const GrmBase* base = &self.base
        cdef int j
        if base.measure != GRM_NO_BASE and x < GRM_TABLE and x == <int>x:
            for j in range(base.k):
                out[j] = base.roots[j * (GRM_TABLE + 1) + <int>x]
            return
        out[0] = x * x if base.n_signed else x
        for j in range(1, base.k):
            if base.power[j] == 0.5:
                out[j] = x if base.n_signed else sqrt(x)
            else:
                out[j] = cbrt(out[0]) if base.power[j] == 1.0 / 3 else pow(out[0], base.power[j])
                if j <= base.n_signed and x < 0:
                    out[j] = -out[j]

    cdef void evaluate(self, long n, const double* eta, double* out) noexcept nogil:
        cdef double row_eta[GRM_MAX_ROOTS]
        cdef double row_out[MAX_OUTPUTS]
        cdef long i
        cdef int j
        if self.is_cheap:
            self.closed_form(n, eta, out)
            return
        cdef bint summed = self.base.measure != GRM_NO_BASE and self.k <= GRM_TABLE_ROOTS
        if summed:
            vector_loops().sum_small_counts(&self.base, n, eta, out)
            if self.base.grid:
                vector_loops().sum_wide_counts(&self.base, n, eta, out)
        elif self.base.rule_size[0]:
            vector_loops().sum_rules(&self.base, n, eta, out)
            summed = True
        for i in range(n):
            if summed and not isnan(out[i]):
                continue
            for j in range(self.k):
                row_eta[j] = eta[j * n + i]
            self.integrate(row_eta, row_out)
            for j in range(self.n_outputs):
                out[j * n + i] = row_out[j]

    cdef void closed_form(self, long n, const double* eta, double* out) noexcept nogil:
        cdef long i
        cdef double mean, small, variance = 0, log_scale = 0, shape = self.base.slope
        if self.base.n_signed:
            for i in range(n):
                if i == 0 or eta[i] != eta[i - 1]:
                    variance = -0.5 / eta[i]
                    log_scale = log(2 * M_PI * variance)
                mean = eta[n + i] * variance
                out[i] = (eta[n + i] * mean + log_scale) / 2 if eta[i] < 0 else INFINITY
                out[n + i] = variance + mean * mean
                out[2 * n + i] = mean
                out[3 * n + i] = 2 * variance * (variance + 2 * mean * mean)
                out[4 * n + i] = 2 * variance * mean
                out[5 * n + i] = variance
        elif self.kind == POISSON:
            for i in range(n):
                out[i] = out[n + i] = out[2 * n + i] = exp(eta[i])
        elif self.kind == NEGBIN:
            for i in range(n):
                small = -expm1(eta[i])
                out[i] = -self.base.size * log(small) if eta[i] < 0 else INFINITY
                out[n + i] = self.base.size * exp(eta[i]) / small
                out[2 * n + i] = out[n + i] / small
        else:  # T(x) is a gamma variable
            for i in range(n):
                out[i] = lgamma(shape) - shape * log(-eta[i]) if eta[i] < 0 else INFINITY
                out[n + i] = -shape / eta[i]
                out[2 * n + i] = shape / (eta[i] * eta[i])

    cdef void integrate(self, double* eta, double* out) noexcept nogil:
        cdef double negative[MAX_OUTPUTS]
        cdef int i, j
        add_windows(&self.base, eta, out)
        if self.base.n_signed:
            mirror(&self.base, eta)
            add_windows(&self.base, eta, negative)
            mirror(&self.base, negative + 1)
            for i in range(1, 1 + self.base.n_signed):
                for j in range(self.k):
                    if not 1 <= j <= self.base.n_signed:
                        negative[covariance_index(self.k, i, j)] *= -1
            merge(self.k, out, negative)
            out[0] -= log(2)  # dx = T^(-1/2) dT / 2
        if not fabs(out[0]) < INFINITY:
            out[0] = INFINITY

    cdef int use_bounds(
        self, long n, const double* eta, int n_subdomains, double* out, double* gap
    ) except -1 nogil:
        """Replace A and the means by the midpoints of the bounds on M(0) and M(1 / root).

        The covariances stay exact. They only shape the steps, not the solution, and differences
        of bounds need not be positive definite. `gap` gets the width of the bounds on A.
        """
        cdef double row[GRM_MAX_ROOTS]
        cdef double moment, other, unused
        cdef long i
        cdef int j
        for i in range(n):
            for j in range(self.k):
                row[j] = eta[j * n + i]
            if self.base.n_signed > 1:
                self.bound_halves(row, n_subdomains, n, out + i, gap + i)
                continue
            self.bound(row, 0, 0, n_subdomains, &out[i], &gap[i])
            for j in range(self.k):
                if j == 1 and self.base.n_signed:
                    self.bound(row, 0.5, 1, n_subdomains, &moment, &unused)
                    self.bound(row, 0.5, -1, n_subdomains, &other, &unused)
                    out[2 * n + i] = exp(moment - out[i]) - exp(other - out[i])
                else:
                    self.bound(row, self.base.power[j], 0, n_subdomains, &moment, &unused)
                    out[(1 + j) * n + i] = exp(moment - out[i])
        return 0

    cdef int bound_halves(
        self, double* eta, int n_subdomains, long n, double* out, double* gap
    ) except -1 nogil:
        """Bound one row whose higher roots are signed, as x > 0 and the mirror image of x < 0."""
        cdef double logs[2][1 + GRM_MAX_ROOTS]
        cdef double gaps[2]
        cdef double unused
        cdef int j, side
        for side in range(2):
            self.bound(eta, 0, 1, n_subdomains, &logs[side][0], &gaps[side])
            for j in range(self.k):
                self.bound(eta, self.base.power[j], 1, n_subdomains, &logs[side][1 + j], &unused)
            mirror(&self.base, eta)
        out[0] = max(logs[0][0], logs[1][0]) + log1p(exp(-fabs(logs[0][0] - logs[1][0])))
        gap[0] = max(gaps[0], gaps[1])
        for j in range(1, 1 + self.k):
            out[j * n] = exp(logs[0][j] - out[0]) + (1 if j == 1 else -1) * exp(logs[1][j] - out[0])
        return 0

    cdef int bound(
        self, const double* eta, double a, int half, int n_subdomains, double* middle, double* gap
    ) except -1 nogil:
        cdef double lower, upper
        if bound_log_moment(
            self.kind, self.k, &self.codes[0], eta, a, half, n_subdomains, &lower, &upper
        ):
            raise MemoryError()
        middle[0], gap[0] = (lower + upper) / 2, upper - lower
        return 0


cdef void add_windows(const GrmBase* base, const double* eta, double* total) noexcept nogil:
    cdef Windows found
    cdef Points points
    cdef Window* window
    cdef int i
    total[0] = INFINITY
    if not find_windows(base, eta, &found):
        return
    total[0] = -INFINITY
    points.n = 0
    for i in range(found.n):
        window = &found.items[i]
        if window.noisy and window.bend > 0:
            add_peak(base, window, total)
        elif base.measure == GRM_NO_BASE:
            add_continuous(base, eta, window, window.start == found.floor, &points, total)
        else:
            add_discrete(base, eta, window, window.start == found.floor, &points, total)
    flush(base, eta, &points, total)
    if base.measure != GRM_NO_BASE:
        add_table(base, eta, 0, HEAD, False, &points, total)


cdef void add_continuous(
    const GrmBase* base, const double* eta, const Window* window, bint open_left,
    Points* points, double* total
) noexcept nogil:
    """Add a window. An open left tail, exp(slope t), is drawn in by t = u - exp(knee - u)."""
    cdef double u = window.start, step = window.step, stop = window.stop, pull = 0, decay = 0
    if open_left:
        pull = 32 / base.slope + 1
        u = window.start - 1 - log(pull)
        stop += exp(window.start - 1 - stop)
        decay = exp(-step)
    cdef int i
    for i in range(<int>((stop - u) / step) + 2):
        add_point(base, eta, u + i * step - pull, step * (1 + pull), points, total)
        pull *= decay


cdef void add_discrete(
    const GrmBase* base, const double* eta, const Window* window, bint open_left,
    Points* points, double* total
) noexcept nogil:
    cdef double first = ceil(exp(window.start)), last = floor(exp(window.stop))
    cdef double step = window.step, width = window.stop - window.start, weight
    cdef int i, stride = 0
    if last < GRM_TABLE:
        flush(base, eta, points, total)
        # A peak narrower than one count may lie between two of them.
        add_table(
            base, eta, max(<int>first - 1, HEAD), min(<int>last + 2, GRM_TABLE), False, points,
            total
        )
    elif not open_left and last - first < max(2 * width / step, 64.0) and last < 1e15:
        for i in range(-1, <int>(last - first) + 2):
            add_point(base, eta, log(first + i), 1 / (first + i), points, total)
    else:
        if open_left:
            add_table(base, eta, HEAD, GRM_FADE_END, True, points, total)
            stride = <int>(step / FADE_STEP)
            step = stride * FADE_STEP if stride else step
        for i in range(<int>(width / step) + 2):
            weight = step
            if open_left and i * step < (FADE_STEPS - 1) * FADE_STEP:
                weight *= fade_by_step[i * stride] if stride else fade(i * step)
            add_point(base, eta, window.start + i * step, weight, points, total)


cdef void add_peak(const GrmBase* base, const Window* window, double* total) noexcept nogil:
    """Laplace's method, for peaks so far out (counts beyond 1e14) that it is exact to rounding."""
    cdef double part[MAX_OUTPUTS]
    cdef int i, j
    part[0] = window.height + log(2 * M_PI / window.bend) / 2
    for i in range(base.k):
        part[1 + i] = exp(window.peak * base.power[i])
        for j in range(i + 1):
            part[covariance_index(base.k, i, j)] = (
                part[1 + i] * base.power[i] / window.bend * part[1 + j] * base.power[j]
            )
    merge(base.k, total, part)


cdef void add_point(
    const GrmBase* base, const double* eta, double t, double weight, Points* points, double* total
) noexcept nogil:
    points.t[points.n] = t
    points.weight[points.n] = weight
    points.n += 1
    if points.n == GRM_CHUNK:
        flush(base, eta, points, total)


cdef void flush(
    const GrmBase* base, const double* eta, Points* points, double* total
) noexcept nogil:
    cdef double unused[GRM_CHUNK]
    if points.n == 0:
        return
    while points.n % 8:
        points.t[points.n] = points.t[0]
        points.weight[points.n] = 0
        points.n += 1
    vector_loops().evaluate_curve(
        base, eta, points.n, points.t, points.value, unused, unused, points.roots
    )
    weigh(base.k, points, total)


cdef void add_table(
    const GrmBase* base, const double* eta, int first, int stop, bint fading, Points* points,
    double* total
) noexcept nogil:
    """Add the counts first <= x < stop. `points` must be empty."""
    cdef int i, j, n
    cdef double top, root
    while first < stop:
        n = min(stop - first, <int>GRM_CHUNK)
        top = -INFINITY
        for i in range(n):
            points.value[i] = base.log_base[first + i]
            points.weight[i] = 1 - fade_by_count[first + i] if fading else 1
        for j in range(base.k):
            for i in range(n):
                root = base.roots[j * (GRM_TABLE + 1) + first + i]
                points.roots[j * GRM_CHUNK + i] = root
                points.value[i] += eta[j] * root
        for i in range(n):
            top = max(top, points.value[i])
        first += n
        if top < total[0] - 40:  # lost in rounding
            continue
        points.n = (n + 7) // 8 * 8
        for i in range(n, points.n):
            points.value[i], points.weight[i] = top, 0
            for j in range(base.k):
                points.roots[j * GRM_CHUNK + i] = 0
        weigh(base.k, points, total)


cdef inline void weigh(int k, Points* points, double* total) noexcept nogil:
    cdef double part[MAX_OUTPUTS]
    vector_loops().weigh_points(k, points.n, points.value, points.weight, points.roots, part)
    points.n = 0
    merge(k, total, part)
