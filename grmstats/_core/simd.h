/* The vector loops of the moments and the Hessian, compiled once for each instruction set
 * from simd_loops.h and chosen at run time. The portable version is plain C, one lane wide. */
#ifndef GRM_SIMD_H
#define GRM_SIMD_H

#include <math.h>

#define GRM_MAX_ROOTS 64
#define GRM_TABLE 256     /* counts below this have tabulated roots */
#define GRM_TABLE_ROOTS 8 /* with more roots, a block's sums no longer stay in the cache */
#define GRM_CHUNK 128     /* points evaluated in one call; arrays are padded to 8 */
#define GRM_RULES 5       /* Gauss rules, of up to GRM_TABLE points; see gauss_rules.py */
#define GRM_RESOLVED 12.0 /* 2 pi^2, less a margin for peaks that are not parabolas */
#define GRM_DROP 36.0     /* a density this far under the top is lost in rounding */
#define GRM_ACCURACY 28.0 /* a rule may err by exp(-GRM_ACCURACY) of the top density */
#define GRM_FADE_END 85   /* the count at which a sum has handed over to an integral */
#define GRM_GRID 168      /* points of that integral for wide counts; they reach to 3e9 */
#define GRM_POINTS 128    /* the most terms that a Chebyshev series has along its first axis, */
#define GRM_DEPTH 16      /* along its second, */
#define GRM_TERMS 600     /* and in all; more take as long to sum as the exact moments */
#define GRM_OUTPUTS 48    /* of a series: those of GRM_TABLE_ROOTS roots, in whole eights */
#define GRM_TILE 416      /* rows that pass through the cache together; 512 would share its sets */
#define GRM_LEFT 6        /* weighted columns that meet the others together */
#define GRM_HEAD 23       /* log counts that are summed one by one, before their tail's integral */
#define GRM_MILLS 28      /* terms of the series for a normal tail's moments */
#define GRM_PANEL 16      /* points of a panel's Gauss rule */
#define GRM_PANELS 512    /* panels that a block of rows can have */

enum { GRM_NO_BASE, GRM_POISSON_BASE, GRM_NEGBIN_BASE };

typedef struct {
    int k, measure;
    double power[GRM_MAX_ROOTS];  /* 1 / root */
    double size, log_gamma_size;  /* negbin */
    double cool;                  /* poisson: B(x) is multiplied by this */
    double slope;                 /* of the log integrand in t = log T(x): a and the Jacobian */
    double log_base[GRM_TABLE];   /* B(x) + a log x */
    double base_rise[GRM_TABLE];  /* the most that log_base gains in one step from x or beyond */
    double *roots;                /* roots[j * (GRM_TABLE + 1) + x] */
    int degree, rule_size[GRM_RULES];
    int n_signed;                 /* slots after the first whose roots keep the sign of x */
    const double *rule[GRM_RULES];
    /* negbin: GRM_FADE_END counts and GRM_GRID points evenly spaced in t. Each has its log mass at
     * eta = 0, its roots, and the bends of the base measure and of the fade. */
    const double *grid;
    double grid_step;
} GrmBase;

/* The log counts u with their weights, the u at which the integral begins, and Chebyshev's series
 * of (z + 3) I_5(z) / I_4(z) in (z - 3) / (z + 3); see sum_log_counts. */
typedef struct {
    double u[GRM_HEAD], weight[GRM_HEAD], join, series[GRM_MILLS];
} GrmLogRule;

/* A part of the support with its rule; see panel_sums.pyx. A point has its weight, its weights in two
 * null rules, and its statistics. A tail's one point is its start, and is followed by three more
 * rows: the statistics' slopes in u, their second derivatives, and 1 where a slope only fades. */
enum { GRM_EXACT, GRM_GAUSS, GRM_TAIL };
typedef struct GrmPanel {
    int kind, size;
    double start, stop;  /* of x */
    double low, high;    /* the least and the greatest log of x's weight in the tests of accuracy */
    const double *points, *values;
    struct GrmPanel *halves[2];
} GrmPanel;

/* Panels that cover the support, left to right. The last is a tail. */
typedef struct {
    int k, n;
    const GrmPanel *farthest;  /* the tail from which no mass is within reach */
    GrmPanel *panels[GRM_PANELS];
    char coarse[GRM_PANELS];   /* must be halved before the sum can go on */
    double mass[GRM_PANELS];   /* in the first row of the latest block, up to a factor */
} GrmCover;

/* Chebyshev series, as terms[depth][points][width]; see chebyshev.pxd. Each output is cut to its
 * `lengths` along the first axis. */
typedef struct {
    double shear, centre[2], half[2];
    int depth, points, width;
    int lengths[GRM_DEPTH][GRM_OUTPUTS];
    const double *terms;
} GrmSeries;

typedef struct {
    const char *name;
    void (*sum_small_counts)(const GrmBase *, long, const double *, double *);
    void (*sum_wide_counts)(const GrmBase *, long, const double *, double *);
    void (*sum_rules)(const GrmBase *, long, const double *, double *);
    void (*evaluate_curve)(const GrmBase *, const double *, int, const double *, double *,
                           double *, double *, double *);
    void (*weigh_points)(int, int, const double *, const double *, double *, double *);
    void (*sum_log_counts)(const GrmLogRule *, long, const double *, double *);
    long (*sum_panels)(GrmCover *, long, long, long, const double *, double *);
    void (*sum_levels)(int, int, const double *, const double *, long, const double *, double *);
    void (*logistic)(int, double *, double *, double *);
    void (*multiply)(int, const double *, const double *, double *);
    void (*combine)(int, int, const double **, const double *, double, double *);
    void (*add_dots)(int, int, const double **, const double *, double *);
    void (*add_products)(int, int, const double *, int, int, const double **, double **);
    void (*add_rows)(int, const int *, const double *, const double *, const double *, long, int,
                     double *);
    void (*take_residuals)(int, const double *, const double *, const double *, const double *,
                           double *, double *);
    void (*sum_deviations)(int, const double *, double, const double *, const double *, double *);
    void (*find_range)(int, const double *, double *);
    int (*list_outside)(int, const double *, double, double, int *);
    void (*sum_series)(const GrmSeries *, int, const double *, const double *, unsigned long long,
                       double *, const double *, int, double *);
    void (*transform)(int, const double *, const double *, int, double *);
    void (*add_outer)(int, const int *, const float *, float, const float *, int, float *);
} GrmLoops;

#define GRM_PASTE(a, b) a##_##b
#define GRM_JOIN(a, b) GRM_PASTE(a, b)
#define GRM_QUOTE(a) #a
#define GRM_TEXT(a) GRM_QUOTE(a)

#define ISA portable
#define LANES 1
#define TARGET
#include "simd_loops.h"

#if defined(__x86_64__) && defined(__GNUC__)
#include <immintrin.h>

#define ISA avx2
#define LANES 4
#define TARGET __attribute__((target("avx2,fma")))
#include "simd_loops.h"

#define ISA avx512
#define LANES 8
#define TARGET __attribute__((target("avx512f,avx512dq,avx512vl,fma")))
#include "simd_loops.h"
#endif

/* The loops of an instruction set (0 is portable), or NULL if this processor lacks it. */
static inline const GrmLoops *grm_loops(int level) {
#if defined(__x86_64__) && defined(__GNUC__)
    if (level == 1 && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        return &loops_avx2;
    if (level == 2 && __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512dq"))
        return &loops_avx512;
#endif
    return level == 0 ? &loops_portable : 0;
}

#endif
