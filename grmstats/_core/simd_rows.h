/* Loops over the rows of one node. Included by simd_loops.h, with its definitions in force. */

/* Four columns of one row. */
#define quad OWN(quad)
#if LANES == 1
typedef double quad;
#define QUAD 1
#define qset(x) (x)
#else
typedef double quad __attribute__((vector_size(32), aligned(8), may_alias));
#define QUAD 4
#define qset(x) ((quad)_mm256_set1_pd(x))
#endif
#define quad_at(pointer) (*(quad *)(pointer))

static TARGET void OWN(multiply)(int n, const double *a, const double *b, double *out) {
    int i = 0;
    for (; i + LANES <= n; i += LANES) at(out + i) = at(a + i) * at(b + i);
    for (; i < n; i++) out[i] = a[i] * b[i];
}

INLINE void OWN(combine_few)(int first, int stop, const int count, const double **columns,
                             const double *coefs, const int adds, double constant, double *out) {
    const double *x[4];
    double c[4];
    int i = first;
    for (int j = 0; j < count; j++) x[j] = columns[j], c[j] = coefs[j];
    for (; i + LANES <= stop; i += LANES) {
        vec sum = adds ? at(out + i) : vset(constant);
        for (int j = 0; j < count; j++) sum += c[j] * at(x[j] + i);
        at(out + i) = sum;
    }
    for (; i < stop; i++) {
        double sum = adds ? out[i] : constant;
        for (int j = 0; j < count; j++) sum += c[j] * x[j][i];
        out[i] = sum;
    }
}

/* out = constant + the sum of coefs[j] * columns[j]. The first column may be `out` itself. */
static TARGET void OWN(combine)(int n, int count, const double **columns, const double *coefs,
                                double constant, double *out) {
    for (int first = 0; first < n; first += 2048) { /* so that `out` stays in the nearest cache */
        int stop = first + 2048 < n ? first + 2048 : n, j = count ? (count - 1) % 4 + 1 : 0;
        if (j == 0) OWN(combine_few)(first, stop, 0, columns, coefs, 0, constant, out);
        if (j == 1) OWN(combine_few)(first, stop, 1, columns, coefs, 0, constant, out);
        if (j == 2) OWN(combine_few)(first, stop, 2, columns, coefs, 0, constant, out);
        if (j == 3) OWN(combine_few)(first, stop, 3, columns, coefs, 0, constant, out);
        if (j == 4) OWN(combine_few)(first, stop, 4, columns, coefs, 0, constant, out);
        for (; j < count; j += 4) OWN(combine_few)(first, stop, 4, columns + j, coefs + j, 1, 0, out);
    }
}

INLINE void OWN(dot_few)(int n, const int count, const double **columns, const double *vector,
                         double *out) {
    vec even[4], odd[4];
    int i = 0;
    for (int j = 0; j < count; j++) even[j] = odd[j] = vset(0.0);
    for (; i + 2 * LANES <= n; i += 2 * LANES)
        for (int j = 0; j < count; j++) {
            even[j] += at(columns[j] + i) * at(vector + i);
            odd[j] += at(columns[j] + i + LANES) * at(vector + i + LANES);
        }
    for (int j = 0; j < count; j++) {
        double total = vsum(even[j] + odd[j]);
        for (int r = i; r < n; r++) total += columns[j][r] * vector[r];
        out[j] += total;
    }
}

/* out[j] += columns[j] . vector */
static TARGET void OWN(add_dots)(int n, int count, const double **columns, const double *vector,
                                 double *out) {
    int j = count % 4;
    if (j == 1) OWN(dot_few)(n, 1, columns, vector, out);
    if (j == 2) OWN(dot_few)(n, 2, columns, vector, out);
    if (j == 3) OWN(dot_few)(n, 3, columns, vector, out);
    for (; j < count; j += 4) OWN(dot_few)(n, 4, columns + j, vector, out + j);
}

INLINE void OWN(multiply_block)(int n, const int n_left, const double *left, const int n_right,
                                const double **right, double **out, int place) {
    const double *y[4];
    vec sum[GRM_LEFT][4];
    int i = 0;
    for (int v = 0; v < n_right; v++) {
        y[v] = right[v];
        for (int u = 0; u < n_left; u++) sum[u][v] = vset(0.0);
    }
    for (; i + LANES <= n; i += LANES) {
        vec x[GRM_LEFT];
        for (int u = 0; u < n_left; u++) x[u] = at(left + u * GRM_TILE + i);
        for (int v = 0; v < n_right; v++) {
            vec value = at(y[v] + i);
#if LANES > 1
            __asm__("" : "+v"(value)); /* load it once, not for each product */
#endif
            for (int u = 0; u < n_left; u++) sum[u][v] += x[u] * value;
        }
    }
    double total[GRM_LEFT][4];
    for (int u = 0; u < n_left; u++)
        for (int v = 0; v < n_right; v++) total[u][v] = vsum(sum[u][v]);
    for (; i < n; i++)
        for (int u = 0; u < n_left; u++)
            for (int v = 0; v < n_right; v++) total[u][v] += left[u * GRM_TILE + i] * y[v][i];
    for (int u = 0; u < n_left; u++)
        for (int v = 0; v < n_right; v++) out[u][place + v] += total[u][v];
}

INLINE void OWN(multiply_rows)(int n, const int n_left, const double *left, int start, int stop,
                               const double **right, double **out) {
    for (; start + 4 <= stop; start += 4)
        OWN(multiply_block)(n, n_left, left, 4, right + start, out, start);
    if (stop - start == 1) OWN(multiply_block)(n, n_left, left, 1, right + start, out, start);
    if (stop - start == 2) OWN(multiply_block)(n, n_left, left, 2, right + start, out, start);
    if (stop - start == 3) OWN(multiply_block)(n, n_left, left, 3, right + start, out, start);
}

/* out[a][b] += tile a of `left` . right[b], for start <= b < stop. BLAS would first copy the
 * columns, which takes as long when they are a few dozen. A block's sums fill the registers. */
static TARGET void OWN(add_products)(int n, int n_left, const double *left, int start, int stop,
                                     const double **right, double **out) {
    for (int done; n_left > 0; n_left -= done, left += done * GRM_TILE, out += done) {
        done = LANES == 8 && n_left >= 6 ? 6 : n_left < 3 ? n_left : 3;
        if (LANES == 8 && done == 6) OWN(multiply_rows)(n, 6, left, start, stop, right, out);
        if (done == 3) OWN(multiply_rows)(n, 3, left, start, stop, right, out);
        if (done == 2) OWN(multiply_rows)(n, 2, left, start, stop, right, out);
        if (done == 1) OWN(multiply_rows)(n, 1, left, start, stop, right, out);
    }
}

INLINE void OWN(add_few_rows)(int count, const int *rows, const double *values,
                              const double *weight, const double *table, long stride,
                              const int size, double *out) {
    quad even[6], odd[6];
    int e = 0;
    for (int q = 0; q < size; q++) even[q] = quad_at(out + QUAD * q), odd[q] = qset(0.0);
    for (; e + 1 < count; e += 2) {
        const double *a = table + rows[e] * stride, *b = table + rows[e + 1] * stride;
        quad x = qset(values[e]) * qset(weight[rows[e]]);
        quad y = qset(values[e + 1]) * qset(weight[rows[e + 1]]);
        for (int q = 0; q < size; q++)
            even[q] += x * quad_at(a + QUAD * q), odd[q] += y * quad_at(b + QUAD * q);
    }
    for (int q = 0; q < size; q++) {
        if (e < count)
            odd[q] += values[e] * weight[rows[e]] * quad_at(table + rows[e] * stride + QUAD * q);
        quad_at(out + QUAD * q) = even[q] + odd[q];
    }
}

/* Add up the listed rows of a table, each times its value and its weight. `width` is a multiple
 * of 4. */
static TARGET void OWN(add_rows)(int count, const int *rows, const double *values,
                                 const double *weight, const double *table, long stride, int width,
                                 double *out) {
    for (int left = width / QUAD; left > 0; left -= 6, table += 6 * QUAD, out += 6 * QUAD)
        switch (left) {
        case 1: OWN(add_few_rows)(count, rows, values, weight, table, stride, 1, out); break;
        case 2: OWN(add_few_rows)(count, rows, values, weight, table, stride, 2, out); break;
        case 3: OWN(add_few_rows)(count, rows, values, weight, table, stride, 3, out); break;
        case 4: OWN(add_few_rows)(count, rows, values, weight, table, stride, 4, out); break;
        case 5: OWN(add_few_rows)(count, rows, values, weight, table, stride, 5, out); break;
        default: OWN(add_few_rows)(count, rows, values, weight, table, stride, 6, out);
        }
}

/* Add factor * values[e] * row to row columns[e] of a table, in single precision. */
static TARGET void OWN(add_outer)(int count, const int *columns, const float *values, float factor,
                                  const float *row, int width, float *table) {
    for (int e = 0; e < count; e++) {
        float *out = table + (long)columns[e] * width, part = factor * values[e];
        int j = 0;
#if LANES > 1
        typedef float singles __attribute__((vector_size(8 * LANES), aligned(4), may_alias));
        for (; j + 2 * LANES <= width; j += 2 * LANES)
            *(singles *)(out + j) += part * *(singles *)(row + j);
#endif
        for (; j < width; j++) out[j] += part * row[j];
    }
}

/* Write one slot's residuals, weight * (mean - root). Add to `sums` their sum, that of their
 * products with the root, and unless eta is NULL, that of weight * eta * root. */
static TARGET void OWN(take_residuals)(int n, const double *weight, const double *mean,
                                       const double *root, const double *eta, double *residual,
                                       double *sums) {
    vec total = vset(0.0), with_root = total, observed = total;
    int i = 0;
    for (; i + LANES <= n; i += LANES) {
        vec x = at(root + i), r = at(weight + i) * (at(mean + i) - x);
        if (eta) observed += at(weight + i) * x * at(eta + i);
        at(residual + i) = r, total += r, with_root += r * x;
    }
    sums[0] += vsum(total), sums[1] += vsum(with_root), sums[2] += vsum(observed);
    for (; i < n; i++) {
        residual[i] = weight[i] * (mean[i] - root[i]);
        sums[0] += residual[i], sums[1] += residual[i] * root[i];
        if (eta) sums[2] += weight[i] * root[i] * eta[i];
    }
}

/* With d = (values - mean)^2, write the sums of curvature * d and of curvature * variance * d^2. */
static TARGET void OWN(sum_deviations)(int n, const double *values, double mean,
                                       const double *curvature, const double *variance,
                                       double *sums) {
    vec first = vset(0.0), second = first;
    int i = 0;
    for (; i + LANES <= n; i += LANES) {
        vec d = at(values + i) - mean, part = at(curvature + i) * (d * d);
        first += part, second += part * (at(variance + i) * (d * d));
    }
    sums[0] = vsum(first), sums[1] = vsum(second);
    for (; i < n; i++) {
        double d = (values[i] - mean) * (values[i] - mean);
        sums[0] += curvature[i] * d, sums[1] += curvature[i] * variance[i] * d * d;
    }
}

/* Write the least and the greatest value. */
static TARGET void OWN(find_range)(int n, const double *values, double *out) {
    vec high = vset(values[0]), low = -high, other_high = high, other_low = low;
    int i = 0;
    for (; i + 2 * LANES <= n; i += 2 * LANES) {
        vec x = at(values + i), y = at(values + i + LANES);
        high = vmax(x, high), low = vmax(-x, low);
        other_high = vmax(y, other_high), other_low = vmax(-y, other_low);
    }
    high = vmax(high, other_high), low = vmax(low, other_low);
    out[0] = out[1] = values[0];
    for (int j = 0; j < LANES; j++) {
        if (-lane(low, j) < out[0]) out[0] = -lane(low, j);
        if (lane(high, j) > out[1]) out[1] = lane(high, j);
    }
    for (; i < n; i++) {
        if (values[i] < out[0]) out[0] = values[i];
        if (values[i] > out[1]) out[1] = values[i];
    }
}

/* List the rows whose values lie outside [low, high], and return their number. */
static TARGET int OWN(list_outside)(int n, const double *values, double low, double high,
                                    int *rows) {
    int count = 0, i = 0;
    for (; i + LANES <= n; i += LANES)
        if (any_above(vmax(at(values + i) - high, low - at(values + i)), vset(0.0)))
            for (int r = i; r < i + LANES; r++)
                rows[count] = r, count += (values[r] < low) | (values[r] > high);
    for (; i < n; i++) rows[count] = i, count += (values[i] < low) | (values[i] > high);
    return count;
}

#undef quad
#undef QUAD
#undef qset
#undef quad_at
