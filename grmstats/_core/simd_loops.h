/* Included by simd.h once for each instruction set, with ISA, LANES and TARGET defined. */
#define OWN(name) GRM_JOIN(name, ISA)
#define vec OWN(vec)
#define vbits OWN(vbits)
#define vexp OWN(vexp)
#define vlog OWN(vlog)
#define vsum OWN(vsum)

#if LANES == 1
typedef double vec;
#define INLINE static inline
#define vset(x) (x)
#define vmax(a, b) ((a) > (b) ? (a) : (b))
#define any_above(a, b) ((a) > (b))
#define lane(v, i) (v)
#define vsqrt(x) sqrt(x)
#define if_negative(x, a, b) ((x) < 0 ? (a) : (b))
INLINE vec vexp(vec x) { return x < -700 ? 0 : exp(x); }
INLINE vec vlog(vec x) { return log(x); }
INLINE double vsum(vec x) { return x; }
#else
typedef double vec __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
typedef unsigned long long vbits __attribute__((vector_size(8 * LANES)));
#define INLINE static inline __attribute__((always_inline)) TARGET
#define lane(v, i) (v)[i]
#define if_negative(x, a, b) \
    ((vec)(((vbits)((x) < 0.0) & (vbits)(a)) | (~(vbits)((x) < 0.0) & (vbits)(b))))
#if LANES == 4
#define vset(x) ((vec)_mm256_set1_pd(x))
#define vmax(a, b) ((vec)_mm256_max_pd(a, b))
#define vsqrt(x) ((vec)_mm256_sqrt_pd(x))
#define any_above(a, b) _mm256_movemask_pd(_mm256_cmp_pd(a, b, _CMP_GT_OQ))
INLINE double vsum(vec x) { return (x[0] + x[2]) + (x[1] + x[3]); }
#else
#define vset(x) ((vec)_mm512_set1_pd(x))
#define vmax(a, b) ((vec)_mm512_max_pd(a, b))
#define vsqrt(x) ((vec)_mm512_sqrt_pd(x))
#define any_above(a, b) _mm512_cmp_pd_mask(a, b, _CMP_GT_OQ)
INLINE double vsum(vec x) { return _mm512_reduce_add_pd(x); }
#endif

/* exp(x) = 2^n exp(r), |r| <= log(2) / 2, where Taylor's series to r^13 is exact to rounding.
 * Adding 1.5 * 2^52 rounds to an integer and leaves it in the low bits. Needs x < 709; the floor
 * keeps products of results clear of denormal numbers, which are slow. */
INLINE vec vexp(vec x) {
    x = vmax(x, vset(-600.0));
    vec shifted = x * 1.4426950408889634 + 6755399441055744.0;
    vec n = shifted - 6755399441055744.0;
    vec r = x - n * 6.93147180369123816490e-01 - n * 1.90821492927058770002e-10;
    vec s = r * r;
    vec even = s * (1.0 / 479001600) + 1.0 / 3628800, odd = s * (1.0 / 6227020800) + 1.0 / 39916800;
    even = even * s + 1.0 / 40320, odd = odd * s + 1.0 / 362880;
    even = even * s + 1.0 / 720, odd = odd * s + 1.0 / 5040;
    even = even * s + 1.0 / 24, odd = odd * s + 1.0 / 120;
    even = even * s + 0.5, odd = odd * s + 1.0 / 6;
    return (vec)((vbits)((odd * r + even) * s + r + 1.0) + ((vbits)shifted << 52));
}

/* log(x) = n log(2) + 2 atanh((m - 1) / (m + 1)), with m between sqrt(1/2) and sqrt(2). */
INLINE vec vlog(vec x) {
    vbits biased = ((vbits)x + (0x3ff0000000000000ULL - 0x3fe6a09e667f3bcdULL)) >> 52;
    vec n = (vec)(biased | 0x4330000000000000ULL) - (4503599627370496.0 + 1023);
    vec m = (vec)((vbits)x - ((biased - 1023) << 52));
    vec z = (m - 1.0) / (m + 1.0), series = vset(0.0);
    for (int i = 21; i > 0; i -= 2) series = series * (z * z) + 2.0 / i;
    return n * 0.6931471805599453 + z * series;
}
#endif

#define at(pointer) (*(vec *)(pointer))
#define vabs(x) vmax(x, -(x))

/* An upper bound on f(y + 1) - f(y) for every count y >= x, where f is the log density.
 * Positive roots gain most at x. Negative roots may be counted only as far as the fall of
 * Poisson's -log(y) makes up for their fading: their sum is concave in log(y). */
INLINE vec OWN(rise_bound)(const GrmBase *base, const int k, const vec *eta, int x) {
    vec rise = eta[0] + base->base_rise[x], loss = vset(0.0), fading = vset(0.0);
    for (int j = 1; j < k; j++) {
        const double *root = base->roots + j * (GRM_TABLE + 1), power = base->power[j];
        vec part = vmax(-eta[j], vset(0.0)) * (power * root[x + 1] * (1.0 / (x + 1)));
        rise += vmax(eta[j], vset(0.0)) * (power * root[x] * (1.0 / x));
        loss += part;
        fading += part * (1 - power);
    }
    if (base->measure == GRM_POISSON_BASE) rise -= loss * base->cool / vmax(fading, vset(base->cool));
    return rise;
}

/* Write the log mass f[x] of points begin <= x < end, and return the greatest of these and `top`.
 * Point x has log_base[x * by_point] at eta = 0, and its roots are laid out as in weigh_table. */
INLINE vec OWN(fill_table)(const int k, int begin, int end, const vec *eta, const double *log_base,
                           const double *roots, int by_point, int by_root, vec top, vec *f) {
    for (int x = begin; x < end; x++) {
        f[x] = vset(log_base[x * by_point]);
        for (int j = 0; j < k; j++) f[x] += eta[j] * roots[x * by_point + j * by_root];
        top = vmax(top, f[x]);
    }
    return top;
}

/* Write the moments of `width` rows whose point x has log mass f[x] + shift, and root j equal to
 * roots[x * by_point + j * by_root] * scale[j]. A row keeps its A of NaN unless failed <= 0. */
INLINE void OWN(weigh_table)(const int k, int begin, int end, const vec *f, vec top,
                             const double *roots, int by_point, int by_root, const vec *scale,
                             vec shift, vec failed, int width, long n, double *out) {
    vec mass = vset(0.0), mean[GRM_TABLE_ROOTS];
    vec second[GRM_TABLE_ROOTS * (GRM_TABLE_ROOTS + 1) / 2];
    for (int j = 0; j < k; j++) mean[j] = mass;
    for (int c = 0; c < k * (k + 1) / 2; c++) second[c] = mass;
    for (int x = begin; x < end; x++) {
        const double *root = roots + x * by_point;
        vec weight = vexp(f[x] - top);
        mass += weight;
        for (int j = 0, c = 0; j < k; j++) {
            vec part = weight * root[j * by_root];
            mean[j] += part;
            for (int l = 0; l <= j; l++) second[c++] += part * root[l * by_root];
        }
    }

    /* What so few points resolve is so wide that the uncentred sums lose under three digits. */
    vec log_mass = top + shift + vlog(mass), inverse = 1.0 / mass;
    for (int j = 0, c = 0; j < k; j++) {
        vec own = scale[j] * inverse;
        mean[j] *= own;
        for (int l = 0; l <= j; l++, c++)
            second[c] = second[c] * own * scale[l] - mean[j] * mean[l];
    }
    for (int i = 0; i < width; i++) {
        if (lane(failed, i) <= 0) out[i] = lane(log_mass, i);
        for (int j = 0; j < k; j++) out[(1 + j) * n + i] = lane(mean[j], i);
        for (int c = 0; c < k * (k + 1) / 2; c++) out[(1 + k + c) * n + i] = lane(second[c], i);
    }
}

/* One block of rows, a row to a lane; see sum_small_counts. */
INLINE void OWN(sum_block)(const GrmBase *base, const int k, long n, long first,
                           const double *etas, double *out) {
    vec eta[GRM_TABLE_ROOTS] = {vset(0.0)}, f[GRM_TABLE], top = vset(-1e300), tail = vset(1.0);
    int width = n - first < LANES ? (int)(n - first) : LANES, end = 0, summable = 0;
    for (int j = 0; j < k; j++)
        for (int i = 0; i < LANES; i++)
            lane(eta[j], i) = etas[j * n + first + (i < width ? i : 0)];

    /* Rows that still rise at the table's end, or have hardly fallen by then, get a harmless eta,
     * so as not to hold up the rest. */
    vec last_rise = OWN(rise_bound)(base, k, eta, GRM_TABLE - 1), seen = vset(base->log_base[0]);
    for (int step = 1; step <= 16; step += 3) {
        const int x = step * step - 1;
        vec value = vset(base->log_base[x]);
        for (int j = 0; j < k; j++) value += eta[j] * base->roots[j * (GRM_TABLE + 1) + x];
        if (x == GRM_TABLE - 1) last_rise = vmax(last_rise, value - seen + 20.0);
        seen = vmax(seen, value);
    }
    for (int i = 0; i < LANES; i++) {
        if (lane(last_rise, i) < 0) summable = 1;
        else for (int j = 0; j < k; j++) lane(eta[j], i) = j ? 0 : -50, lane(last_rise, i) = 1;
    }
    for (int i = 0; i < width; i++) out[first + i] = NAN;
    if (!summable) return;

    /* The mass beyond x is at most exp(f) / -rise. Stop when that is under 1e-12 of the top. */
    while (end < GRM_TABLE && any_above(tail, vset(0.0))) {
        top = OWN(fill_table)(k, end, end + 4, eta, base->log_base, base->roots, 1, GRM_TABLE + 1,
                              top, f);
        end += 4;
        if (end == GRM_TABLE || (end > 4 && !any_above(f[end - 1], top - 26.0)))
            tail = vexp(f[end - 1] - top) * 1e12 + OWN(rise_bound)(base, k, eta, end - 1);
    }

    vec scale[GRM_TABLE_ROOTS];
    for (int j = 0; j < k; j++) scale[j] = vset(1.0);
    int begin = 0; /* counts far under a large mean are lost in rounding */
    while (begin < end - 1 && !any_above(f[begin], top - 40.0)) begin++;
    OWN(weigh_table)(k, begin, end, f, top, base->roots, 1, GRM_TABLE + 1, scale, vset(0.0),
                     vmax(last_rise, tail), width, n, out + first);
}

/* Moments of n rows by a sum over the table, laid out as in Kernel.moments. A row whose mass is
 * not certain to lie within the table gets A = NaN. */
static TARGET void OWN(sum_small_counts)(const GrmBase *base, long n, const double *eta,
                                         double *out) {
    for (long first = 0; first < n; first += LANES) {
        /* A constant k keeps the sums in registers. */
        if (base->k == 2) OWN(sum_block)(base, 2, n, first, eta, out);
        else if (base->k == 3) OWN(sum_block)(base, 3, n, first, eta, out);
        else OWN(sum_block)(base, base->k, n, first, eta, out);
    }
}

/* One block of rows, in and out with a stride of LANES; see sum_wide_counts. The grid's end is
 * tested as in find_end, and its spacing as in rule_block. */
INLINE void OWN(grid_block)(const GrmBase *base, const int k, const vec *eta, double *out) {
    const int stride = k + 3, first = GRM_FADE_END, last = GRM_FADE_END + GRM_GRID;
    const double area = base->grid_step * base->grid_step;
    vec f[GRM_FADE_END + GRM_GRID], top = vset(-1e300), open = vset(1.0), excess = vset(0.0);
    vec scale[GRM_TABLE_ROOTS], curved[GRM_TABLE_ROOTS];
    int begin = 0, end = first;
    for (int j = 0; j < k; j++)
        scale[j] = vset(1.0), curved[j] = eta[j] * (base->power[j] * base->power[j]);
    while (end < last && any_above(open, vset(0.0))) {
        top = OWN(fill_table)(k, end, end + 4, eta, base->grid, base->grid + 1, stride, 1, top, f);
        end += 4;
        const double *point = base->grid + (end - 1) * stride;
        vec slope = vset(0.0);
        open = f[end - 1] - top + GRM_DROP;
        for (int j = 0; j < k; j++)
            open = vmax(open, slope += eta[j] * (base->power[j] * point[1 + j]));
        open = vmax(open, slope + (base->slope + base->size + 3.0)); /* x^2 must fall too */
    }
    for (int x = first; x < end; x++) {
        const double *point = base->grid + x * stride;
        vec bend = vset(point[1 + k]);
        for (int j = 0; j < k; j++) bend -= curved[j] * point[1 + j];
        bend = vabs(bend) * area;
        vec share = bend * (1 / GRM_RESOLVED) + point[2 + k] * area / (2 * M_PI * M_PI);
        excess = vmax(excess, share * (f[x] - top + GRM_ACCURACY + bend * 0.125));
    }
    vec failed = vmax(open, excess - 1.0);
    if (!any_above(vset(1e-300), failed)) return;
    top = OWN(fill_table)(k, 0, first, eta, base->grid, base->grid + 1, stride, 1, top, f);
    while (begin < first && !any_above(f[begin], top - 40.0)) begin++;
    OWN(weigh_table)(k, begin, end, f, top, base->grid + 1, stride, 1, scale, vset(0.0), failed,
                     LANES, LANES, out);
}

/* Fill in the rows that sum_small_counts left, where one grid in log x resolves their mass. */
static TARGET void OWN(sum_wide_counts)(const GrmBase *base, long n, const double *etas,
                                        double *out) {
    const int k = base->k, n_outputs = (k + 1) * (k + 2) / 2;
    double block[LANES * (GRM_TABLE_ROOTS + 1) * (GRM_TABLE_ROOTS + 2) / 2];
    for (long row = 0; row < n;) {
        vec eta[GRM_TABLE_ROOTS] = {vset(0.0)};
        long rows[LANES];
        int width = 0;
        for (; row < n && width < LANES; row++) {
            int wanted = isnan(out[row]) && etas[row] < 0;
            for (int j = 0; j < k; j++) wanted &= fabs(etas[j * n + row]) < 1e100;
            if (wanted) rows[width++] = row;
        }
        if (!width) return;
        for (int i = 0; i < LANES; i++) {
            for (int j = 0; j < k; j++) lane(eta[j], i) = etas[j * n + rows[i < width ? i : 0]];
            block[i] = NAN;
        }
        if (k == 2) OWN(grid_block)(base, 2, eta, block);
        else if (k == 3) OWN(grid_block)(base, 3, eta, block);
        else OWN(grid_block)(base, k, eta, block);
        for (int i = 0; i < width; i++)
            for (int c = 0; c < n_outputs && !isnan(block[i]); c++)
                out[c * n + rows[i]] = block[c * LANES + i];
    }
}

/* Return the log of a T(x) beyond which the integrand only falls and is negligible, or NaN.
 * The slope in log T is a sum of powers. Where its partial sums from the highest power down are
 * all negative, it is negative from there on. */
INLINE vec OWN(find_end)(const GrmBase *base, const int k, const vec *eta) {
    const double step = 0.07 * base->degree;
    vec t = vset(150.0), top = vset(-1e300), end = vset(NAN), open = vset(1.0);
    vec term[GRM_TABLE_ROOTS], ratio[GRM_TABLE_ROOTS];
    for (int j = 0; j < k; j++) t = -vmax(-t, vlog(vabs(eta[j]) + 1e-300) / base->power[j]);
    t = vmax(t, vset(-500.0));
    for (int j = 0; j < k; j++) {
        term[j] = (j && j <= base->n_signed ? vabs(eta[j]) : eta[j]) * vexp(t * base->power[j]);
        ratio[j] = vexp(vset(step * base->power[j]));
    }
    for (int count = 0; count < 100 && any_above(open, vset(0.0)); count++) {
        vec value = (t += step) * base->slope, partial = vset(0.0), most = vset(-1e300);
        for (int j = 0; j < k; j++) {
            value += term[j] *= ratio[j];
            most = vmax(most, partial += term[j] * base->power[j]);
        }
        top = vmax(top, value);
        vec margin = -vmax(vmax(most, partial + base->slope), value - top + 34.0);
        if (any_above(margin * open, vset(0.0)))
            for (int i = 0; i < LANES; i++)
                if (lane(open, i) * lane(margin, i) > 0) lane(end, i) = lane(t, i), lane(open, i) = 0;
    }
    return end;
}

/* One block of rows; see sum_rules. A rule errs by about exp(-2 pi^2 / bend) times the local
 * density, with the bend in units of its spacing, and a peak can rise bend / 8 between points. */
INLINE void OWN(rule_block)(const GrmBase *base, const int k, long n, long first,
                            const double *etas, double *out) {
    vec eta[GRM_TABLE_ROOTS] = {vset(0.0)}, scale[GRM_TABLE_ROOTS], f[GRM_TABLE];
    vec lost = vset(0.0), top, excess;
    int width = n - first < LANES ? (int)(n - first) : LANES, level = 0;
    for (int j = 0; j < k; j++)
        for (int i = 0; i < LANES; i++)
            lane(eta[j], i) = etas[j * n + first + (i < width ? i : 0)];
    for (int i = 0; i < width; i++) out[first + i] = NAN;
    vec end = OWN(find_end)(base, k, eta);
    for (int i = 0; i < LANES; i++)
        if (!(lane(end, i) < 300)) {
            lane(lost, i) = 1, lane(end, i) = 0;
            for (int j = 0; j < k; j++) lane(eta[j], i) = 0;
        }
    for (int j = 0; j < k; j++) eta[j] *= scale[j] = vexp(end * base->power[j]);

    for (int next = 0; next < GRM_RULES;) {
        const int size = base->rule_size[level = next];
        const double *point = base->rule[level];
        top = OWN(fill_table)(k, 0, size, eta, point, point + 1, 1 + 2 * k, 1, vset(-1e300), f);
        excess = vset(0.0);
        point += 1 + k;
        for (int x = 0; x < size; x++, point += 1 + 2 * k) {
            vec bend = vset(0.0);
            for (int j = 0; j < k; j++) bend += eta[j] * point[j];
            bend = vabs(bend);
            excess = vmax(excess, bend * (f[x] - top + GRM_ACCURACY + bend * 0.125));
        }
        excess *= 1 / GRM_RESOLVED;
        if (!any_above(excess, vset(1.0))) break;
        while (++next < GRM_RULES - 1 && any_above(
            excess * (1.0 * size * size), vset(1.0 * base->rule_size[next] * base->rule_size[next])));
    }
    vec failed = vmax(lost, excess - 1.0);
    if (any_above(vset(1e-300), failed))
        OWN(weigh_table)(k, 0, base->rule_size[level], f, top, base->rule[level] + 1, 1 + 2 * k, 1,
                         scale, end * base->slope, failed, width, n, out + first);
}

/* As sum_small_counts for a continuous family, by the smallest Gauss rule that resolves a block. */
static TARGET void OWN(sum_rules)(const GrmBase *base, long n, const double *eta, double *out) {
    for (long first = 0; first < n; first += LANES) {
        if (base->k == 2) OWN(rule_block)(base, 2, n, first, eta, out);
        else if (base->k == 3) OWN(rule_block)(base, 3, n, first, eta, out);
        else OWN(rule_block)(base, base->k, n, first, eta, out);
    }
}

/* log(x!) less its leading terms, from 1 / x. The error is under 1e-12 from x = 6.5. */
INLINE vec OWN(stirling)(vec z) {
    vec s = z * z;
    vec tail = 1.0 / 1680 - s * (1.0 / 1188 - s * (691.0 / 360360));
    return z * (1.0 / 12 - s * (1.0 / 360 - s * (1.0 / 1260 - s * tail)));
}

/* The log integrand F at n values of t = log T(x), with -F'', a bound on |F''''|, and the roots
 * (roots[j * GRM_CHUNK + i]). */
static TARGET void OWN(evaluate_curve)(const GrmBase *base, const double *eta, int n,
                                       const double *ts, double *values, double *bends,
                                       double *fourths, double *roots) {
    for (int i = 0; i < n; i += LANES) {
        vec t = at(ts + i), x = vexp(t), rate = vset(eta[0]);
        vec value = t * base->slope, bend = vset(0.0), fourth = vset(0.0);
        if (base->measure == GRM_POISSON_BASE) {
            rate -= base->cool * t;
            value += base->cool * (x - 0.5 * t - 0.9189385332046727 - OWN(stirling)(1.0 / x));
            bend = base->cool * x;
        } else if (base->measure == GRM_NEGBIN_BASE) {
            vec inverse = 1.0 / x, z = base->size * inverse, u = z + 1.0, share = 1.0 / u;
            vec log_u = vlog(u) + (z - (u - 1.0)) * share; /* log1p(z) */
            rate += log_u;
            value += (base->size - 0.5) * log_u + (base->size - 1) * t - base->size -
                     base->log_gamma_size + OWN(stirling)(inverse * share) - OWN(stirling)(inverse);
            bend = base->size * share;
        }
        fourth = x * vabs(rate) + 4.0 * bend;
        value += x * rate;
        bend -= x * rate;
        at(roots + i) = x;
        for (int j = 1; j < base->k; j++) {
            double square = base->power[j] * base->power[j];
            vec root = vexp(t * base->power[j]);
            at(roots + j * GRM_CHUNK + i) = root;
            value += eta[j] * root;
            bend -= eta[j] * square * root;
            fourth += fabs(eta[j]) * square * square * root;
        }
        at(values + i) = value, at(bends + i) = bend, at(fourths + i) = fourth;
    }
}

/* Log mass, means and centred covariances of n points (a multiple of 8) of mass
 * weight * exp(value). The roots are centred in place. */
static TARGET void OWN(weigh_points)(int k, int n, const double *values, const double *weights,
                                     double *roots, double *out) {
    vec masses[GRM_CHUNK / LANES], tops = vset(-1e308), sum = vset(0.0);
    for (int i = 0; i < n; i += LANES) tops = vmax(tops, at(values + i));
    double top = lane(tops, 0);
    for (int i = 1; i < LANES; i++) top = lane(tops, i) > top ? lane(tops, i) : top;
    for (int i = 0; i < n; i += LANES)
        sum += masses[i / LANES] = vexp(at(values + i) - top) * at(weights + i);
    double mass = vsum(sum), scale = 1 / mass, *covariance = out + 1 + k;
    out[0] = top + log(mass);
    for (int j = 0; j < k; j++) {
        double *root = roots + j * GRM_CHUNK;
        sum = vset(0.0);
        for (int i = 0; i < n; i += LANES) sum += masses[i / LANES] * at(root + i);
        out[1 + j] = vsum(sum) * scale;
        for (int i = 0; i < n; i += LANES) at(root + i) -= out[1 + j];
        for (int l = 0; l <= j; l++) {
            sum = vset(0.0);
            for (int i = 0; i < n; i += LANES)
                sum += masses[i / LANES] * at(root + i) * at(roots + l * GRM_CHUNK + i);
            *covariance++ = vsum(sum) * scale;
        }
    }
}

/* The moments of (u^2, u) over the counts from 1, laid out as in Kernel.moments, for eta_1 < 0.
 * Powers of d = u - centre are summed over the head. The rest is a normal tail, z deviations out,
 * with moments I_m(z) = integral of t^m exp(-z t - t^2 / 2). Their ratios obey
 * r_m = m / (z + r_(m+1)), which is stable downwards. If z < 0, the other tail is subtracted from
 * the whole normal. */
static TARGET void OWN(sum_log_counts)(const GrmLogRule *rule, long n, const double *eta,
                                       double *out) {
    for (long first = 0; first < n; first += LANES) {
        int width = n - first < LANES ? (int)(n - first) : LANES;
        vec a = vset(0.0), b = a, m[5], tail[5], ratio[6];
        for (int i = 0; i < LANES; i++) {
            lane(a, i) = eta[first + (i < width ? i : 0)];
            lane(b, i) = eta[n + first + (i < width ? i : 0)];
        }
        vec variance = -0.5 / a, deviation = vsqrt(variance), mean = b * variance;
        vec centre = vmax(mean, vset(rule->u[0])), slope = (mean - centre) * (-2.0 * a);
        vec z = (rule->join - mean) / deviation, size = vabs(z);
        vec whole = if_negative(z, deviation * 2.5066282746310002, vset(0.0));
        m[0] = whole, m[2] = whole * variance, m[4] = 3.0 * m[2] * variance;
        m[1] = m[3] = vset(0.0);
        for (int x = 0; x < GRM_HEAD; x++) {
            vec d = rule->u[x] - centre, mass = vexp((a * d + slope) * d) * rule->weight[x];
            vec square = d * d, second = mass * square;
            m[0] += mass, m[1] += mass * d, m[2] += second;
            m[3] += second * d, m[4] += second * square;
        }

        vec inverse = 1.0 / (size + 3.0), t = 2.0 * (size - 3.0) * inverse;
        vec last = vset(0.0), next = last;
        for (int j = GRM_MILLS - 1; j > 0; j--) {
            vec term = t * last + (rule->series[j] - next);
            next = last, last = term;
        }
        ratio[5] = (0.5 * t * last + (rule->series[0] - next)) * inverse;
        for (int j = 4; j >= 0; j--) ratio[j] = (j ? j : 1.0) / (size + ratio[j + 1]);
        vec d = rule->join - centre, step = if_negative(z, -deviation, deviation);
        tail[0] = vexp((a * d + slope) * d) * step * ratio[0];
        for (int j = 1; j < 5; j++) tail[j] = tail[j - 1] * step * ratio[j];
        for (int i = 1; i < 5; i++) /* from powers of u - join to powers of d */
            for (int j = 4; j >= i; j--) tail[j] += d * tail[j - 1];

        m[0] += tail[0];
        inverse = 1.0 / m[0];
        for (int j = 1; j < 5; j++) m[j] = (m[j] + tail[j]) * inverse;
        vec spread = m[2] - m[1] * m[1], skew = m[3] - m[1] * m[2], twice = 2.0 * centre;
        vec results[6] = {(a * centre + b) * centre + vlog(m[0]),
                          centre * centre + twice * m[1] + m[2],
                          centre + m[1],
                          twice * (twice * spread + 2.0 * skew) + (m[4] - m[2] * m[2]),
                          twice * spread + skew,
                          spread};
        for (int c = 0; c < 6; c++)
            if (width == LANES) at(out + c * n + first) = results[c];
            else for (int i = 0; i < width; i++) out[c * n + first + i] = lane(results[c], i);
    }
}

/* Turn n log odds (padded to 8) into log(1 + odds), and write the two outcomes' chances. */
static TARGET void OWN(logistic)(int n, double *log_odds, double *yes, double *no) {
    for (int i = 0; i < n; i += LANES) {
        vec x = at(log_odds + i), small = vexp(-vabs(x)), sum = small + 1.0, likely = 1.0 / sum;
        at(log_odds + i) = vmax(vset(0.0), x) + (vlog(sum) + (small - (sum - 1.0)) * likely);
        at(yes + i) = if_negative(x, small * likely, likely);
        at(no + i) = if_negative(x, likely, small * likely);
    }
}

#include "simd_panels.h"
#include "simd_rows.h"
#include "simd_series.h"

static const GrmLoops OWN(loops) = {
    GRM_TEXT(ISA),         OWN(sum_small_counts), OWN(sum_wide_counts),  OWN(sum_rules),
    OWN(evaluate_curve),   OWN(weigh_points),     OWN(sum_log_counts),   OWN(sum_panels),
    OWN(sum_levels),       OWN(logistic),         OWN(multiply),         OWN(combine),
    OWN(add_dots),         OWN(add_products),     OWN(add_rows),         OWN(take_residuals),
    OWN(sum_deviations),   OWN(find_range),       OWN(list_outside),     OWN(sum_series),
    OWN(transform),        OWN(add_outer)};

#undef ISA
#undef LANES
#undef TARGET
#undef INLINE
#undef OWN
#undef vec
#undef vbits
#undef vexp
#undef vlog
#undef vsum
#undef vset
#undef vmax
#undef vsqrt
#undef if_negative
#undef vabs
#undef any_above
#undef lane
#undef at
