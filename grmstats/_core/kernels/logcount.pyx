"""The counts x >= 1 on the scale u = log(1 + x), where T = u^2 and B = -u.

B cancels the Jacobian, so the sum over x is nearly the integral of a gaussian kernel over u > 0.
Counts are summed one by one until the density is smooth from each to the next. The rest is that
integral, by Gauss-Legendre panels in t = log T, with Euler-Maclaurin's correction at the join.
With roots 1 and 2 alone it has a closed form, which `sum_log_counts` in simd_loops.h takes.
"""

import numpy as np

from libc.math cimport INFINITY, ceil, exp, expm1, fabs, floor, log, log1p, sqrt
from libc.stdint cimport uint64_t

from .draws cimport uniform
from .kernel cimport SERIES_FROM, MAX_OUTPUTS, MAX_SLOTS
from .kinds cimport GAUSSIAN
from .log_draws cimport draw_wide, is_wide
from .power cimport Points, PowerKernel, add_peak, add_point, flush
from .windows cimport (
    GRM_CHUNK, GRM_HEAD, GRM_MILLS, GrmLogRule, Window, Windows, find_windows_from, vector_loops
)

cdef enum:
    PANEL = 16  # points, which integrate PANEL_STEPS of a window's steps to rounding
    PANEL_STEPS = 5
    REACH = 6  # counts on each side of the join that the correction uses
    LEAST_JOIN = 18  # nearer to 0, the log itself is not smooth enough for the correction
    TABLE = 1024
    BROAD_SERIES_FROM = 400  # rows, from which interpolation beats the closed form
    MAX_PIECES = 2048
    MAX_TRIES = 100000

cdef double SMOOTH = 6  # counts in one of a window's steps, from which the sum is an integral
cdef double LARGEST_U = 345  # a count beyond 1e150 fails, as in draws.pyx
cdef double NARROW = -4  # an eta_1 below which u bends too much for a join at LEAST_JOIN
cdef double FLOOR = 2 * log(log(2))

cdef double[PANEL] nodes
cdef double[PANEL] node_weights
cdef double[REACH] correction
cdef double[TABLE] t_table
cdef double[TABLE] weight_table
nodes = np.polynomial.legendre.leggauss(PANEL)[0]
node_weights = np.polynomial.legendre.leggauss(PANEL)[1]
# The correction is sum_i correction[i] (f(c + i + 1/2) - f(c - i - 1/2)). It is exact for the odd
# powers of x - c up to 11, for which it equals -B_(m+1)(1/2) / (m + 1).
correction = np.linalg.solve(
    2 * (np.arange(REACH) + 0.5) ** np.arange(1, 2 * REACH, 2)[:, None],
    np.divide([1, -7, 31, -127, 511, -1414477], [24, 960, 8064, 30720, 67584, 67092480]),
)
for _x in range(1, TABLE):
    t_table[_x], weight_table[_x] = 2 * log(log1p(_x)), 1 / ((1 + _x) * log1p(_x))


def _tail_ratio(t):
    """Integrate by the trapezoid rule in log t, which is exact to rounding here."""
    z, s = 3 * (1 + t) / (1 - t), np.exp(np.arange(-10, 5, 0.05))[:, None]
    fourth = s**5 * np.exp(-z * s / (z + 3) - (s / (z + 3)) ** 2 / 2)
    return (s * fourth).sum(axis=0) / fourth.sum(axis=0)


cdef GrmLogRule rule
rule.series = np.polynomial.chebyshev.chebinterpolate(_tail_ratio, GRM_MILLS - 1)
rule.join = log1p(LEAST_JOIN - 0.5)
for _x in range(1, GRM_HEAD + 1):
    rule.u[_x - 1], rule.weight[_x - 1] = log1p(_x), (_x < LEAST_JOIN) / (1.0 + _x)
for _x in range(REACH):
    rule.weight[LEAST_JOIN - 2 - _x] *= 1 - correction[_x]
    rule.weight[LEAST_JOIN - 1 + _x] = correction[_x] / (1 + LEAST_JOIN + _x)


cdef inline double t_of(double x) noexcept nogil:
    return t_table[<int>x] if x < TABLE and x == <int>x else 2 * log(log1p(x))


cdef inline double weight_of(double x) noexcept nogil:
    """Return a count's mass over the integrand in t, which has a factor u."""
    return weight_table[<int>x] if x < TABLE else 1 / ((1 + x) * log1p(x))


cdef inline double count_at(double t) noexcept nogil:
    return expm1(min(exp(t / 2), 2 * LARGEST_U))


# A window's counts first <= x < join are summed. From `start` in t, if any is left, is an integral.
cdef struct Parts:
    double first, join, start
    bint corrected


cdef Parts divide(const Window* window, double covered) noexcept nogil:
    """`covered` is the first count that no earlier window has taken."""
    cdef double low = count_at(window.start), high = count_at(window.stop)
    # A peak narrower than one count may lie between two of them.
    cdef double first = max(floor(low) - 1, covered), last = ceil(high) + 1
    # A step in t holds about step (1 + x) u / 2 counts.
    cdef double needed = 2 * SMOOTH / window.step
    cdef double join = max(ceil(needed / log1p(needed / log1p(needed))), <double>LEAST_JOIN)
    if low > join + REACH or last > 1e15 and low > 1e14:
        return Parts(0, 0, window.start, False)
    if last <= join + 2 * REACH:
        return Parts(first, last + 1, INFINITY, False)
    join = max(join, first + REACH)
    return Parts(first, join, t_of(join - 0.5), True)


cdef struct Piece:
    double start, width  # a count if the width is 0, and else an interval of t
    double height, cumulative


cdef class LogCountKernel(PowerKernel):
    """`roots` begins with 1 and 2."""

    def __init__(self, roots, double tilt=0):
        super().__init__(GAUSSIAN, roots, 0, tilt)
        self.is_cheap, self.series_from = False, BROAD_SERIES_FROM if self.k == 2 else SERIES_FROM

    cdef bint is_normal(self, const double* eta) noexcept nogil:
        """Say whether u is normal to rounding: no mass lies where counts are far apart."""
        if self.k > 2 or self.tilt > 0 or not eta[0] < 0:
            return False
        cdef double deviation = sqrt(-0.5 / eta[0])
        cdef double lowest = eta[1] * deviation * deviation - 8 * deviation
        return lowest > max(log(3 / deviation), 3.0)

    cdef bint is_broad(self, long n, const double* eta) noexcept nogil:
        """Say whether `sum_log_counts` covers all these rows."""
        cdef long i
        cdef bint broad = self.k == 2 and self.tilt == 0
        for i in range(n):
            broad &= (eta[i] > NARROW) & (eta[i] < -1e-30) & (fabs(eta[n + i]) < 1e30)
        return broad

    cdef void evaluate(self, long n, const double* eta, double* out) noexcept nogil:
        cdef double row[MAX_SLOTS]
        cdef double total[MAX_OUTPUTS]
        cdef long i
        cdef int j
        if self.is_broad(n, eta):
            vector_loops().sum_log_counts(&rule, n, eta, out)
            return
        for i in range(n):
            for j in range(self.k):
                row[j] = eta[j * n + i]
            if self.is_normal(row):
                self.closed_form(1, row, total)
            elif self.is_broad(1, row):
                vector_loops().sum_log_counts(&rule, 1, row, total)
            else:
                self.integrate(row, total)
            for j in range(self.n_outputs):
                out[j * n + i] = total[j]

    cdef void integrate(self, double* eta, double* total) noexcept nogil:
        cdef Windows found
        cdef Points points
        cdef Window* window
        cdef Parts parts
        cdef double x, half, covered = 1
        cdef int w, i, j, n_panels
        total[0] = INFINITY
        if not find_windows_from(&self.base, eta, FLOOR, &found):
            return
        total[0], points.n = -INFINITY, 0
        for w in range(found.n):
            window = &found.items[w]
            parts = divide(window, covered)
            x = parts.first
            while x < parts.join - REACH * parts.corrected:
                add_point(&self.base, eta, t_of(x), weight_of(x), &points, total)
                x += 1
            covered = max(covered, parts.join)
            if parts.start == INFINITY:
                continue
            if window.noisy and window.bend > 0 and not parts.corrected:
                window.height -= log(2)  # du = u dt / 2
                add_peak(&self.base, window, total)
                continue
            if points.n > GRM_CHUNK - 2 * REACH - PANEL:  # some weights below are negative
                flush(&self.base, eta, &points, total)
            for i in range(REACH * parts.corrected):
                x = parts.join - 1 - i
                add_point(
                    &self.base, eta, t_of(x), weight_of(x) * (1 - correction[i]), &points, total
                )
                x = parts.join + i
                add_point(&self.base, eta, t_of(x), weight_of(x) * correction[i], &points, total)
            n_panels = <int>((window.stop - parts.start) / (PANEL_STEPS * window.step)) + 1
            if window.start == found.floor:  # a steep fall needs points, however little it bends
                n_panels = max(n_panels, 2)
            half = (window.stop - parts.start) / (2 * n_panels)
            for i in range(n_panels):
                for j in range(PANEL):
                    add_point(
                        &self.base, eta, parts.start + half * (2 * i + 1 + nodes[j]),
                        half * node_weights[j] / 2, &points, total
                    )
            covered = max(covered, ceil(count_at(window.stop)))
        flush(&self.base, eta, &points, total)
        if not -INFINITY < total[0] < INFINITY:
            total[0] = INFINITY

    cdef double height(self, const double* eta, double t) noexcept nogil:
        """Return the log integrand in t, but for the factor 1 / 2."""
        cdef double u = exp(t / 2), total = t / 2 + (eta[0] * u + eta[1]) * u
        cdef int j
        for j in range(2, self.k):
            total += eta[j] * exp(t * self.base.power[j])
        return total

    cdef bint draw(self, double* eta, void* room, uint64_t* stream, double* out) noexcept nogil:
        """Reject under an envelope of single counts, and of flat pieces where they are many.

        There a count's mass is spread over the t that round to it. A margin of 1 covers both that
        and the bend between a piece's ends.
        """
        cdef Piece* pieces = <Piece*>room
        cdef Piece* piece
        cdef Windows found
        cdef Parts parts
        cdef double x, t, step, left, right, covered = 1, top = -INFINITY, total = 0
        cdef int w, i, _, count, n = 0
        if self.k == 2 and is_wide(eta[0], eta[1]):
            out[0] = draw_wide(eta[0], eta[1], stream)
            return out[0] < exp(LARGEST_U)
        if not find_windows_from(&self.base, eta, FLOOR, &found):
            return False
        for w in range(found.n):
            parts = divide(&found.items[w], covered)
            x = parts.first
            while x < parts.join and n < MAX_PIECES:
                pieces[n] = Piece(x, 0, self.height(eta, t_of(x)), weight_of(x))
                x, n = x + 1, n + 1
            covered = max(covered, parts.join)
            if parts.start == INFINITY:
                continue
            count = <int>min((found.items[w].stop - parts.start) / found.items[w].step, 256.0) + 1
            step = (found.items[w].stop - parts.start) / count
            right = self.height(eta, parts.start)
            for i in range(min(count, MAX_PIECES - n)):
                left, right = right, self.height(eta, parts.start + (i + 1) * step)
                pieces[n] = Piece(parts.start + i * step, step, max(left, right) + 1, step / 2)
                n += 1
        for i in range(n):
            top = max(top, pieces[i].height)
        for i in range(n):
            total += exp(pieces[i].height - top) * pieces[i].cumulative
            pieces[i].cumulative = total
        if n == MAX_PIECES or not 0 < total < INFINITY:
            return False
        for _ in range(MAX_TRIES):
            piece, left = pieces, uniform(stream) * total
            while piece.cumulative < left:
                piece += 1
            if piece.width == 0:
                out[0] = piece.start
                return True
            t = piece.start + piece.width * uniform(stream)
            out[0] = x = floor(count_at(t) + 0.5)
            if x < 1e6:  # beyond, the two densities agree to 1e-12
                left = log(2 * weight_of(x) / (t_of(x + 0.5) - t_of(x - 0.5)))
            else:
                left = 0
            if log(uniform(stream)) < self.height(eta, t_of(x)) + left - piece.height:
                return log1p(x) < LARGEST_U
        return False

    cdef void take_statistics(self, double x, double* out) noexcept nogil:
        PowerKernel.take_statistics(self, log1p(x), out)
