cdef extern from "simd.h" nogil:
    enum:
        GRM_MAX_ROOTS
        GRM_TABLE
        GRM_TABLE_ROOTS
        GRM_CHUNK
        GRM_POINTS
        GRM_DEPTH
        GRM_TERMS
        GRM_OUTPUTS
        GRM_TILE
        GRM_LEFT
        GRM_RULES
        GRM_FADE_END
        GRM_GRID
        GRM_HEAD
        GRM_MILLS
        GRM_PANEL
        GRM_PANELS
        GRM_EXACT
        GRM_GAUSS
        GRM_TAIL
        GRM_NO_BASE
        GRM_POISSON_BASE
        GRM_NEGBIN_BASE

    const double GRM_DROP, GRM_ACCURACY

    ctypedef struct GrmBase:
        int k, measure
        double power[GRM_MAX_ROOTS]
        double size, log_gamma_size, cool, slope
        double log_base[GRM_TABLE]
        double base_rise[GRM_TABLE]
        double* roots
        int degree, n_signed
        int rule_size[GRM_RULES]
        const double* rule[GRM_RULES]
        const double* grid
        double grid_step

    ctypedef struct GrmLogRule:
        double u[GRM_HEAD]
        double weight[GRM_HEAD]
        double join
        double series[GRM_MILLS]

    ctypedef struct GrmPanel:
        int kind, size
        double start, stop, low, high
        const double* points
        const double* values
        GrmPanel* halves[2]

    ctypedef struct GrmCover:
        int k, n
        const GrmPanel* farthest
        GrmPanel* panels[GRM_PANELS]
        char coarse[GRM_PANELS]
        double mass[GRM_PANELS]

    ctypedef struct GrmSeries:
        double shear
        double centre[2]
        double half[2]
        int depth, points, width
        int lengths[GRM_DEPTH][GRM_OUTPUTS]
        const double* terms

    ctypedef struct GrmLoops:
        const char* name
        void (*sum_small_counts)(const GrmBase*, long, const double*, double*) noexcept nogil
        void (*sum_wide_counts)(const GrmBase*, long, const double*, double*) noexcept nogil
        void (*sum_rules)(const GrmBase*, long, const double*, double*) noexcept nogil
        void (*evaluate_curve)(
            const GrmBase*, const double*, int, const double*, double*, double*, double*, double*
        ) noexcept nogil
        void (*weigh_points)(
            int, int, const double*, const double*, double*, double*
        ) noexcept nogil
        void (*sum_log_counts)(const GrmLogRule*, long, const double*, double*) noexcept nogil
        long (*sum_panels)(GrmCover*, long, long, long, const double*, double*) noexcept nogil
        void (*sum_levels)(
            int, int, const double*, const double*, long, const double*, double*
        ) noexcept nogil
        void (*logistic)(int, double*, double*, double*) noexcept nogil
        void (*multiply)(int, const double*, const double*, double*) noexcept nogil
        void (*combine)(int, int, const double**, const double*, double, double*) noexcept nogil
        void (*add_dots)(int, int, const double**, const double*, double*) noexcept nogil
        void (*add_products)(
            int, int, const double*, int, int, const double**, double**
        ) noexcept nogil
        void (*add_rows)(
            int, const int*, const double*, const double*, const double*, long, int, double*
        ) noexcept nogil
        void (*take_residuals)(
            int, const double*, const double*, const double*, const double*, double*, double*
        ) noexcept nogil
        void (*sum_deviations)(
            int, const double*, double, const double*, const double*, double*
        ) noexcept nogil
        void (*find_range)(int, const double*, double*) noexcept nogil
        int (*list_outside)(int, const double*, double, double, int*) noexcept nogil
        void (*sum_series)(
            const GrmSeries*, int, const double*, const double*, unsigned long long, double*,
            const double*, int, double*
        ) noexcept nogil
        void (*transform)(int, const double*, const double*, int, double*) noexcept nogil
        void (*add_outer)(
            int, const int*, const float*, float, const float*, int, float*
        ) noexcept nogil

    const GrmLoops* grm_loops(int level)

cdef enum:
    MAX_WINDOWS = 64
    HEAD = 7  # counts below this are never part of a window

# An interval of t = log T(x) that holds mass, and the trapezoid step that resolves it.
cdef struct Window:
    double start, stop, step
    double peak, height, bend  # the highest point found: t, F and -F''
    bint noisy  # rounding hides the shape of the peak

cdef struct Windows:
    int n
    double floor  # a window that starts here has mass to its left as well
    Window items[MAX_WINDOWS]

cdef const GrmLoops* vector_loops() noexcept nogil
cdef bint find_windows(const GrmBase* base, const double* eta, Windows* found) noexcept nogil
cdef bint find_windows_from(
    const GrmBase* base, const double* eta, double floor, Windows* found
) noexcept nogil


cdef inline double greatest_bend(
    const double* bend, const double* fourth, double step
) noexcept nogil:
    """Bound -F'' between two neighbouring points from its values there."""
    return max(max(bend[0], bend[1]) + max(fourth[0], fourth[1]) * step * step / 8, 0.0)


cdef inline double fade_bend(double t) noexcept nogil:
    """Bound the bend of the fade from sum to integral in power.pyx."""
    return 25 if t < 4.5 else 0
