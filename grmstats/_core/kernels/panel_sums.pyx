# distutils: language = c++
"""Counts from 1, or amounts above 0, on the scale u = log(1 + x), with a taper or centred roots.

The support is covered by panels, each with a Gauss rule (panel_rules.py) at whose points the
statistics are tabulated. simd_panels.h sums a block of rows over the panels that hold mass, and
names those that are too coarse for it. They are halved, and the halves are kept for later calls.
"""

import numpy as np

from libc.math cimport INFINITY, cbrt, ceil, copysign, exp, fabs, floor, log, log1p, pow
from libc.stdint cimport uint64_t

from .draws cimport uniform
from .kernel cimport SERIES_FROM, MAX_OUTPUTS, MAX_SLOTS, Kernel, beyond
from .windows cimport (
    GRM_EXACT, GRM_GAUSS, GRM_PANEL, GRM_PANELS, GRM_TAIL, GrmCover, GrmPanel, vector_loops
)

from . import panel_rules

cdef enum:
    SQUARE = -2  # the code of u^2, where code 1 is x
    MOST_KEPT = 24  # panels; a finer cover slows the next rows more than it saves them
    MAX_TRIES = 100000

cdef double MARGIN = 0.5  # the most that a resolved log density rises between two points


cdef class Panel:
    """Owns a GrmPanel and its arrays."""

    cdef GrmPanel fields
    cdef double[:, ::1] points
    cdef const double[::1] values


cdef class PanelKernel(Kernel):
    """Code 1 is x if `tapered`, and else u^2. Roots above 2 are signed, about `centre`.

    With a `unit`, x is an amount, and u and the panels are those of x / unit.
    """

    cdef bint tapered, discrete
    cdef double centre, unit
    cdef double half  # from a panel's end to its nearest value
    cdef object cusp
    cdef list panels
    cdef GrmPanel* whole
    cdef GrmPanel* farthest

    def __init__(self, codes, bint tapered, double centre, double unit=0):
        super().__init__(codes)
        self.discrete, self.unit, self.half = unit == 0, unit or 1, 0 if unit else 0.5
        self.tapered, self.centre, self.series_from = tapered, centre, SERIES_FROM
        self.cusp, self.panels = centre if max(codes) > 2 else None, []
        self.farthest = self.make(floor(np.expm1(panel_rules.LARGEST_U)), INFINITY)
        self.whole = self.make(self.half, INFINITY)

    cdef GrmPanel* make(self, double start, double stop) except NULL:
        cdef Panel panel = Panel()
        cdef GrmPanel* fields = &panel.fields
        cdef int i
        if stop == INFINITY:
            if self.farthest != NULL and start >= self.farthest.start:
                return self.farthest
            values, weights, fields.kind = np.array([start + self.half]), np.zeros((4, 3)), GRM_TAIL
        else:
            values, weights = panel_rules.rule(start, stop, self.cusp, self.discrete)
            fields.kind = GRM_GAUSS if weights[:, 1].any() else GRM_EXACT
        panel.values, panel.points = values, np.zeros((len(weights), 3 + self.k))
        np.asarray(panel.points)[:, :3] = weights
        fields.start, fields.stop, fields.size = start, stop, len(values)
        fields.points, fields.values = &panel.points[0, 0], &panel.values[0]
        for i in range(fields.size):
            self.take_statistics(fields.values[i] * self.unit, &panel.points[i, 3])
        fields.low = self.tapered * log1p(start)
        fields.high = fields.low + self.tapered if stop == INFINITY else self.tapered * log1p(stop)
        if stop == INFINITY:
            self.describe_tail(values[0], panel.points)
        self.panels.append(panel)
        return fields

    cdef void describe_tail(self, double x, double[:, ::1] points) noexcept:
        """Write each statistic's slope in u, its second derivative, and whether it fades."""
        cdef double u = log1p(x), power
        cdef int j, code
        for j in range(self.k):
            code = self.codes[j]
            if code == 1 and self.tapered:
                points[1, 3 + j] = points[2, 3 + j] = (1 + x) * self.unit
            elif code in (1, SQUARE):
                points[1, 3 + j], points[2, 3 + j] = 2 * u, 2
            elif code == 2:
                points[1, 3 + j] = 1
            else:  # before the cusp, the slope is yet to be infinite
                power, points[3, 3 + j] = 2.0 / code, 1
                points[1, 3 + j] = power * pow(max(u - self.centre, 1e-100), power - 1)

    cdef void halve(self, GrmPanel* panel) noexcept with gil:
        middle = panel_rules.cut(panel.start, panel.stop, self.cusp, self.discrete)
        cdef GrmPanel* left = self.make(panel.start, middle)
        cdef GrmPanel* right = self.make(middle, panel.stop)
        if panel.halves[1] == NULL:  # another thread may have been quicker
            panel.halves[0] = left
            panel.halves[1] = right

    cdef void begin(self, GrmCover* cover) noexcept nogil:
        cover.k, cover.n, cover.farthest = self.k, 1, self.farthest
        cover.panels[0] = self.whole

    cdef bint refine(self, GrmCover* cover) noexcept nogil:
        """Halve the coarse panels. False means that there is no room."""
        cdef int i, end = cover.n
        cdef GrmPanel* panel
        for i in range(cover.n):
            end += cover.coarse[i]
        if end > GRM_PANELS:
            return False
        i, cover.n = cover.n, end
        while i < end:
            i, end = i - 1, end - 1
            panel = cover.panels[end] = cover.panels[i]
            if cover.coarse[i]:
                if panel.halves[1] == NULL:
                    self.halve(panel)
                if panel.halves[1] == NULL:
                    return False
                end -= 1
                cover.panels[end], cover.panels[end + 1] = panel.halves[0], panel.halves[1]
        return True

    cdef void sum_rows(
        self, GrmCover* cover, long first, long stop, long n, const double* eta, double* out
    ) noexcept nogil:
        cdef long reached
        self.begin(cover)
        while (reached := vector_loops().sum_panels(cover, first, stop, n, eta, out)) < stop:
            if reached > first and cover.n > MOST_KEPT:
                self.begin(cover)
            elif not self.refine(cover):
                if stop - reached == 1:
                    out[reached] = INFINITY
                    return
                self.sum_rows(cover, reached, reached + 1, n, eta, out)
                self.begin(cover)
                reached += 1
            first = reached

    cdef void evaluate(self, long n, const double* eta, double* out) noexcept nogil:
        cdef GrmCover cover
        self.sum_rows(&cover, 0, n, n, eta, out)

    cdef double log_mass(self, const double* eta, double x) noexcept nogil:
        cdef double statistics[MAX_SLOTS]
        cdef double total = -log1p(x)
        cdef int j
        self.take_statistics(x * self.unit, statistics)
        for j in range(self.k):
            total += eta[j] * statistics[j]
        return total

    cdef bint draw(self, double* eta, void* room, uint64_t* stream, double* out) noexcept nogil:
        """Choose a panel by its mass, then a value in it."""
        cdef GrmCover cover
        cdef double moments[MAX_OUTPUTS]
        self.sum_rows(&cover, 0, 1, 1, eta, moments)
        if not moments[0] < INFINITY:
            return False
        cdef int chosen = choose(cover.n - 1, cover.mass, stream)
        cdef bint drawn = self.draw_within(cover.panels[chosen], eta, stream, out)
        out[0] *= self.unit
        return drawn

    cdef bint draw_within(
        self, const GrmPanel* panel, const double* eta, uint64_t* stream, double* out
    ) noexcept nogil:
        """Reject under an envelope that is flat between the panel's points."""
        cdef double heights[GRM_PANEL + 2]
        cdef double masses[GRM_PANEL + 1]
        cdef double edges[GRM_PANEL + 2]
        cdef double top = -INFINITY
        cdef int i, j, _, size = panel.size
        for i in range(size):
            heights[1 + i] = -log1p(panel.values[i])
            for j in range(self.k):
                heights[1 + i] += eta[j] * panel.points[i * (3 + self.k) + 3 + j]
            top = max(top, heights[1 + i])
            edges[1 + i] = ceil(panel.values[i]) if self.discrete else panel.values[i]
        if panel.kind == GRM_EXACT:
            for i in range(size):
                masses[i] = exp(heights[1 + i] - top)
            out[0] = panel.values[choose(size, masses, stream)]
            return True
        edges[0], edges[size + 1] = panel.start + self.half, panel.stop + self.half
        heights[0] = self.log_mass(eta, edges[0])
        heights[size + 1] = self.log_mass(eta, edges[size + 1] - self.discrete)
        for i in range(size + 1):
            heights[i] = max(heights[i], heights[i + 1]) + MARGIN
            masses[i] = exp(heights[i] - top) * max(edges[i + 1] - edges[i], 0.0)
        for _ in range(MAX_TRIES):
            i = choose(size + 1, masses, stream)
            out[0] = edges[i] + uniform(stream) * (edges[i + 1] - edges[i])
            out[0] = floor(out[0]) if self.discrete else out[0]
            if log(uniform(stream)) < self.log_mass(eta, out[0]) - heights[i]:
                return True
        return False

    cdef void take_statistics(self, double x, double* out) noexcept nogil:
        cdef double u = log1p(x / self.unit), v = beyond(u, self.centre)
        cdef int j, code
        for j in range(self.k):
            code = self.codes[j]
            if code in (1, SQUARE):
                out[j] = x if code == 1 and self.tapered else u * u
            elif code == 2:
                out[j] = u
            else:
                out[j] = copysign(cbrt(v * v) if code == 3 else pow(fabs(v), 2.0 / code), v)


cdef inline int choose(int n, const double* masses, uint64_t* stream) noexcept nogil:
    """Draw a place with a chance in proportion to its mass."""
    cdef double left = 0
    cdef int i, chosen = 0
    for i in range(n):
        left += masses[i]
    left *= uniform(stream)
    for i in range(n):
        if masses[i] > 0:
            chosen, left = i, left - masses[i]
            if left < 0:
                break
    return chosen
