/* Chebyshev series of many outputs at many rows; see chebyshev.pyx. Included by simd_loops.h. */

#define CHAINS 4                      /* vectors of rows side by side, to hide the latency */
#define BLOCK (CHAINS * LANES)
#define TOGETHER (LANES == 8 ? 4 : 2) /* outputs whose sums then fill the registers */

/* Write where n values, plus `shear` times as many others, lie between -1 and 1. Pad with zeros. */
INLINE void OWN(take_places)(int n, const double *values, const double *others, double shear,
                             double centre, double half, double *out) {
    const double scale = 1 / half;
    int i = 0;
    for (; i + LANES <= n; i += LANES) {
        vec negated = (centre - (at(values + i) + shear * at(others + i))) * scale;
        at(out + i) = vmax(-vmax(negated, vset(-1.0)), vset(-1.0));
    }
    for (; i < n; i++) {
        double place = (values[i] + shear * others[i] - centre) * scale;
        out[i] = place < -1 ? -1 : place > 1 ? 1 : place;
    }
    for (; i % BLOCK; i++) out[i] = 0;
}

/* Sum `count` outputs, to these `lengths`. If `is_summed`, also add each polynomial's weighted
 * values to `sums`. Those of the second axis start the recurrence of the first. */
INLINE void OWN(sum_outputs)(const GrmSeries *series, int n, const double *along,
                             const double *across, const int count, const int *outputs,
                             const int *lengths, double *out, const int is_summed,
                             const double *weight, vec *sums) {
    for (int i = 0; i < n; i += BLOCK) {
        vec twice[CHAINS], total[TOGETHER][CHAINS], starts[GRM_DEPTH][CHAINS], *next_sum = sums;
        for (int r = 0; r < CHAINS; r++) {
            twice[r] = 2 * at(along + i + r * LANES), starts[0][r] = vset(1.0);
            for (int c = 0; c < count; c++) total[c][r] = vset(0.0);
        }
        for (int d = 1; d < series->depth; d++)
            for (int r = 0; r < CHAINS; r++) {
                vec place = at(across + i + r * LANES);
                if (d == 1) starts[d][r] = place;
                else starts[d][r] = 2 * place * starts[d - 1][r] - starts[d - 2][r];
            }
        for (int d = 0; d < series->depth; d++) {
            const double *term = series->terms + d * series->points * series->width;
            vec before[CHAINS], now[CHAINS];
            for (int r = 0; r < CHAINS; r++)
                now[r] = starts[d][r], before[r] = 0.5 * twice[r] * now[r];
            for (int j = lengths[d]; j > 0; j--, term += series->width) {
                vec sum = is_summed ? *next_sum : vset(0.0);
                for (int r = 0; r < CHAINS; r++) {
                    vec next = twice[r] * now[r] - before[r];
                    if (is_summed) sum += at(weight + i + r * LANES) * now[r];
                    for (int c = 0; c < count; c++) total[c][r] += term[outputs[c]] * now[r];
                    before[r] = now[r], now[r] = next;
                }
                if (is_summed) *next_sum++ = sum;
            }
        }
        for (int c = 0; c < count; c++)
            for (int r = 0; r < CHAINS; r++)
                at(out + outputs[c] * GRM_TILE + i + r * LANES) = total[c][r];
    }
}

/* Write the outputs whose bits are `wanted` at up to GRM_TILE rows, each in its own tile of `out`.
 * Add the weighted sums of the first `n_totals` outputs to `totals`, which is padded to 8. */
static TARGET void OWN(sum_series)(const GrmSeries *series, int n, const double *first,
                                   const double *second, unsigned long long wanted, double *out,
                                   const double *weight, int n_totals, double *totals) {
    double along[GRM_TILE], across[GRM_TILE], padded[GRM_TILE], sums[GRM_TERMS];
    vec by_lane[GRM_TERMS];
    int longest[GRM_DEPTH], size = 0;
    for (int d = 0; d < series->depth; size += longest[d++])
        for (int c = longest[d] = 0; n_totals && c < series->width; c++)
            if ((c < n_totals || wanted >> c & 1) && series->lengths[d][c] > longest[d])
                longest[d] = series->lengths[d][c];
    OWN(take_places)(n, first, second ? second : first, series->shear, series->centre[0],
                     series->half[0], along);
    if (second) OWN(take_places)(n, second, second, 0, series->centre[1], series->half[1], across);
    if (size && n % BLOCK) {
        for (int i = 0; i < n || i % BLOCK; i++) padded[i] = i < n ? weight[i] : 0;
        weight = padded;
    }
    for (int j = 0; j < size; j++) by_lane[j] = vset(0.0);
    for (int output = 0, is_summed = size > 0; is_summed || wanted >> output; is_summed = 0) {
        int outputs[TOGETHER], lengths[GRM_DEPTH], count = 0;
        for (; count < TOGETHER && wanted >> output; output++)
            if (wanted >> output & 1) outputs[count++] = output;
        for (int d = 0; d < series->depth; d++) {
            lengths[d] = is_summed * longest[d];
            for (int c = 0; c < count; c++)
                if (series->lengths[d][outputs[c]] > lengths[d])
                    lengths[d] = series->lengths[d][outputs[c]];
        }
#define SUM_OUTPUTS(number, summed)                                                             \
    if (number <= TOGETHER && count == number && is_summed == summed)                           \
        OWN(sum_outputs)(series, n, along, across, number, outputs, lengths, out, summed, weight, \
                         by_lane);
        SUM_OUTPUTS(0, 1) SUM_OUTPUTS(1, 1) SUM_OUTPUTS(2, 1) SUM_OUTPUTS(3, 1) SUM_OUTPUTS(4, 1)
        SUM_OUTPUTS(1, 0) SUM_OUTPUTS(2, 0) SUM_OUTPUTS(3, 0) SUM_OUTPUTS(4, 0)
#undef SUM_OUTPUTS
    }
    for (int j = 0; j < size; j++) sums[j] = vsum(by_lane[j]);
    for (int c = 0; c < n_totals; c += LANES) {
        vec total = vset(0.0);
        for (int d = series->depth, place = size; d--;) {
            const double *terms = series->terms + d * series->points * series->width + c;
            for (int j = longest[d]; j--;)
                total += sums[--place] * at(terms + j * series->width);
        }
        at(totals + c) += total;
    }
}

/* out = a square matrix, transposed, times values (n, width). Both sizes are multiples of 8. */
static TARGET void OWN(transform)(int n, const double *matrix, const double *values, int width,
                                  double *out) {
    for (int c = 0; c < width; c += LANES)
        for (int first = 0; first < n; first += 8) {
            vec sum[8];
            for (int r = 0; r < 8; r++) sum[r] = vset(0.0);
            for (int j = 0; j < n; j++)
                for (int r = 0; r < 8; r++)
                    sum[r] += matrix[j * n + first + r] * at(values + j * width + c);
            for (int r = 0; r < 8; r++) at(out + (first + r) * width + c) = sum[r];
        }
}

#undef CHAINS
#undef BLOCK
#undef TOGETHER
