/* The loops that touch every pixel or every cell. Each has a NumPy reference implementation beside its caller,
 * which runs where there is no compiler. Plain C99 for GCC 7: the compiler vectorises it. */

#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#if defined(__x86_64__) && defined(__gnu_linux__) && !defined(__clang__)
#define KERNEL __attribute__((target_clones("avx2", "default")))
#else
#define KERNEL
#endif
#define INLINE static inline __attribute__((always_inline))
#define EACH(index, count) for (ptrdiff_t index = 0; index < (count); index++)

enum { CACHE_LINE = 64 };
typedef uint32_t Lanes __attribute__((vector_size(16), aligned(4), may_alias));

INLINE float min2(float a, float b) { return a < b ? a : b; }
INLINE float max2(float a, float b) { return a > b ? a : b; }
INLINE ptrdiff_t clamp_index(ptrdiff_t at, ptrdiff_t count) { return at < 0 ? 0 : at < count ? at : count - 1; }

/* The natural logarithm of a positive number, to a float's precision. The C library's is not vectorised. */
INLINE float logarithm(float value) {
    union { float real; int32_t bits; } part = {value};
    int32_t exponent = (part.bits - 0x3f3504f3) >> 23; /* What is left lies within a factor of √2 of 1. */
    part.bits -= exponent * (1 << 23);
    float s = (part.real - 1) / (part.real + 1), z = s * s;
    return exponent * 0.69314718f + s * (2 + z * (0.66666667f + z * (0.4f + z * (0.28571429f + z * 0.22222222f))));
}

/* ---- scene/sampling/grid.py ---- */

/* Sums `count` rows into `sums` [phases, width]. They are read in memory order, for the cache. */
#define SUM_ROWS(name, Pixel, Sum)                                                                              \
    INLINE void name(const char *first, ptrdiff_t stride, ptrdiff_t count, ptrdiff_t phases, ptrdiff_t width,   \
                     void *scratch, uint32_t *restrict sums) {                                                  \
        Sum *running = memset(scratch, 0, phases * width * sizeof(Sum));                                        \
        EACH(y, count) {                                                                                        \
            const Pixel *restrict row = (const Pixel *)(first + y * stride);                                    \
            Sum *restrict partial = running + (y & (phases - 1)) * width;                                       \
            EACH(x, width) partial[x] += row[x];                                                                \
        }                                                                                                       \
        EACH(x, phases * width) sums[x] = running[x];                                                           \
    }
SUM_ROWS(sum_bytes, uint8_t, uint16_t)
SUM_ROWS(sum_short_words, uint16_t, uint16_t)
SUM_ROWS(sum_words, uint16_t, uint32_t)

/* A row repeats every `period` values, and a Bayer mosaic has two row `phases`. `mixes` [phases, period, 3] turns their
 * sums into `planes` [3, rows, columns]. With `narrow`, 16 bits hold a cell's column sum, as always for bytes. */
KERNEL int reduce(const char *pixels, ptrdiff_t row_bytes, ptrdiff_t value_bytes, ptrdiff_t rows, ptrdiff_t columns,
                  ptrdiff_t cell, ptrdiff_t phases, ptrdiff_t period, ptrdiff_t narrow, const float *mixes,
                  float *restrict planes) {
    ptrdiff_t repeats = cell / phases, width = columns * repeats * period;
    uint32_t *sums = calloc(phases * width + 4 + 4 * columns, sizeof *sums);
    void *scratch = malloc(phases * width * sizeof *sums);
    if (!sums || !scratch) return free(sums), free(scratch), 1;
    uint32_t *cells = sums + phases * width + 4;
    memset(planes, 0, 3 * rows * columns * sizeof *planes);
    EACH(y, rows) EACH(phase, phases) {
        const char *first = pixels + y * cell * row_bytes;
        if (!phase && value_bytes == 1) sum_bytes(first, row_bytes, cell, phases, width, scratch, sums);
        else if (!phase && narrow) sum_short_words(first, row_bytes, cell, phases, width, scratch, sums);
        else if (!phase) sum_words(first, row_bytes, cell, phases, width, scratch, sums);
        const uint32_t *next = sums + phase * width;
        /* A frame is rarely in the cache, so the next band is fetched while this one is summed across. */
        const char *next_band = first + (y + 1 < rows) * cell * row_bytes;
        ptrdiff_t lines = (repeats * width * value_bytes / CACHE_LINE) / columns + 1, at = 0, row = 0;
        EACH(x, columns) {
            EACH(line, lines * (phases == 1)) {
                __builtin_prefetch(next_band + row * row_bytes + at, 0, 2);
                if ((at += CACHE_LINE) >= width * value_bytes) at = 0, row += row + 1 < repeats;
            }
            Lanes sum = {0};
#pragma GCC unroll 4
            EACH(repeat, repeats) sum += *(const Lanes *)next, next += period;
            *(Lanes *)(cells + 4 * x) = sum;
        }
        EACH(lane, period) EACH(colour, 3) {
            float mix = mixes[(phase * period + lane) * 3 + colour], *out = planes + (colour * rows + y) * columns;
            if (mix != 0) EACH(x, columns) out[x] += mix * (float)(int32_t)cells[4 * x + lane];
        }
    }
    free(sums), free(scratch);
    return 0;
}

/* The sums of one row of cells. With `halved`, each value of the plane stands for two by two pixels. */
INLINE void sum_band(const uint8_t *plane, ptrdiff_t stride, int halved, ptrdiff_t left, ptrdiff_t top,
                     ptrdiff_t columns, ptrdiff_t cell, uint16_t *restrict running, float *restrict sums) {
    ptrdiff_t first = left >> halved, width = ((left + columns * cell - 1) >> halved) - first + 1;
    memset(running, 0, width * sizeof *running);
    for (ptrdiff_t y = top; y < top + cell;) {
        const uint8_t *restrict row = plane + (y >> halved) * stride + first;
        int is_pair = y + 1 < top + cell && !(halved && y & 1);
        const uint8_t *restrict next = halved ? row : row + stride;
        if (is_pair) EACH(x, width) running[x] += row[x] + next[x];
        else EACH(x, width) running[x] += row[x];
        y += 1 + is_pair;
    }
    EACH(column, columns) {
        ptrdiff_t from = left + column * cell, to = from + cell - 1, count = (to >> halved) - (from >> halved) + 1;
        const uint16_t *partial = running + (from >> halved) - first;
        uint32_t sum = 0;
        EACH(x, count) sum += partial[x];
        sums[column] = halved ? 2 * sum - (from & 1) * partial[0] - !(to & 1) * partial[count - 1] : sum;
    }
}

/* YUV 4:2:0, from the pixel at `left` and `top`. `mixes` [3, 4] turns a cell's three sums and 1 into `planes`. */
KERNEL int reduce_yuv(const uint8_t *luma, const uint8_t *blue, const uint8_t *red, ptrdiff_t luma_stride,
                      ptrdiff_t blue_stride, ptrdiff_t red_stride, ptrdiff_t left, ptrdiff_t top, ptrdiff_t rows,
                      ptrdiff_t columns, ptrdiff_t cell, const float *mixes, float *restrict planes) {
    uint16_t *running = malloc((columns * cell + 1) * sizeof *running);
    float *sums = malloc(3 * columns * sizeof *sums);
    if (!running || !sums) return free(running), free(sums), 1;
    EACH(y, rows) {
        sum_band(luma, luma_stride, 0, left, top + y * cell, columns, cell, running, sums);
        sum_band(blue, blue_stride, 1, left, top + y * cell, columns, cell, running, sums + columns);
        sum_band(red, red_stride, 1, left, top + y * cell, columns, cell, running, sums + 2 * columns);
        EACH(colour, 3) {
            const float *mix = mixes + 4 * colour;
            float *out = planes + (colour * rows + y) * columns;
            EACH(x, columns) {
                float value = mix[0] * sums[x] + mix[1] * sums[columns + x] + mix[2] * sums[2 * columns + x] + mix[3];
                out[x] = min2(max2(value, 0), 1);
            }
        }
    }
    free(running), free(sums);
    return 0;
}

/* ---- scene/motion/optical_flow.py ---- */

enum { BLOCK = 4, TERMS = 10 };

/* A picture's blurred brightness and its logarithm, in whole blocks and with one row more above and below. */
INLINE void blur_and_log(const float *picture, ptrdiff_t rows, ptrdiff_t columns, ptrdiff_t height, ptrdiff_t width,
                   float black, float *restrict line, float *restrict smooth, float *restrict blurred,
                   float *restrict logs) {
    EACH(y, rows) {
        const float *red = picture + y * columns, *green = red + rows * columns, *blue = green + rows * columns;
        EACH(x, columns) line[1 + x] = red[x] + green[x] + blue[x];
        for (ptrdiff_t x = columns; x < width; x++) line[1 + x] = line[columns];
        line[0] = line[2], line[width + 1] = line[width - 1];
        EACH(x, width) smooth[y * width + x] = (line[x] + line[x + 2] + 2 * line[x + 1]) * (1.f / 48);
    }
    EACH(y, height + 2) {
        const float *above = smooth + clamp_index(y - 2, rows) * width;
        const float *here = smooth + clamp_index(y - 1, rows) * width;
        const float *below = smooth + clamp_index(y, rows) * width;
        EACH(x, width) blurred[y * width + x] = above[x] + below[x] + 2 * here[x] + black;
    }
    EACH(at, (height + 2) * width) logs[at] = logarithm(blurred[at]);
}

/* Lucas-Kanade: each block's covariances of gradient and change, and mean change: `moments` [7, steps, down, across]. */
KERNEL int block_moments(const float *grids, ptrdiff_t steps, ptrdiff_t rows, ptrdiff_t columns, float black,
                         float *restrict moments) {
    ptrdiff_t down = (rows + BLOCK - 1) / BLOCK, across = (columns + BLOCK - 1) / BLOCK;
    ptrdiff_t height = BLOCK * down, width = BLOCK * across, size = (height + 2) * width;
    float *memory = calloc(9 * size + TERMS * width + width + 2, sizeof *memory);
    if (!memory) return 1;
    float *restrict both = memory + 5 * size, *restrict gx = memory + 6 * size, *restrict gy = memory + 7 * size;
    float *restrict change = memory + 8 * size, *restrict sums = memory + 9 * size, *line = sums + TERMS * width;
    EACH(step, steps + 1) {
        float *blurred = memory + step % 2 * size, *logs = blurred + 2 * size;
        blur_and_log(grids + step * 3 * rows * columns, rows, columns, height, width, black, line, memory + 4 * size,
                     blurred, logs);
        if (!step) continue;
        const float *last_blurred = memory + (step - 1) % 2 * size, *last_logs = last_blurred + 2 * size;
        EACH(at, size) both[at] = 0.25f * (logs[at] + last_logs[at]), change[at] = logs[at] - last_logs[at];
        for (ptrdiff_t at = width; at < size - width; at++)
            gx[at] = both[at + 1] - both[at - 1], gy[at] = both[at + width] - both[at - width];
        EACH(y, height + 2) gx[y * width] = gx[y * width + width - 1] = 0;
        EACH(band, down) {
            ptrdiff_t top = (1 + BLOCK * band) * width;
#pragma GCC ivdep
            EACH(column, width) {
                float level = 0, x = 0, y = 0, t = 0, xx = 0, xy = 0, yy = 0, xt = 0, yt = 0, tt = 0;
                EACH(row, BLOCK) {
                    ptrdiff_t at = top + row * width + column;
                    float a = gx[at], b = gy[at], c = change[at];
                    level += last_blurred[at], x += a, y += b, t += c;
                    xx += a * a, xy += a * b, yy += b * b, xt += a * c, yt += b * c, tt += c * c;
                }
                float terms[TERMS] = {level, x, y, t, xx, xy, yy, xt, yt, tt};
                EACH(term, TERMS) sums[term * width + column] = terms[term];
            }
            float *restrict means = memory + 4 * size;
            EACH(at, TERMS * across)
                means[at] = (sums[4 * at] + sums[4 * at + 1] + sums[4 * at + 2] + sums[4 * at + 3]) * (1.f / 16);
            const float *x = means + across, *y = x + across, *t = y + across;
            const float *first[] = {x, x, y, x, y, t}, *second[] = {x, y, y, t, t, t};
            EACH(term, 6) {
                float *out = moments + ((term * steps + step - 1) * down + band) * across;
                EACH(at, across)
                    out[at] = (t[(1 + term) * across + at] - first[term][at] * second[term][at]) * means[at] * means[at];
            }
            float *gain = moments + ((6 * steps + step - 1) * down + band) * across;
            EACH(at, across) gain[at] = t[at] * means[at];
        }
    }
    free(memory);
    return 0;
}

/* Each cell's change, less what `flow` [steps, 2, rows, columns] explains: `residual` [steps, 3, rows, columns]. */
KERNEL int compensated_change(const float *grids, const float *flow, ptrdiff_t steps, ptrdiff_t rows, ptrdiff_t columns,
                              float *restrict residual) {
    ptrdiff_t size = rows * columns;
    float *restrict padded = calloc(size + 2 * columns, sizeof *padded);
    if (!padded) return 1;
    EACH(step, steps) EACH(colour, 3) {
        const float *before = grids + (3 * step + colour) * size, *after = before + 3 * size;
        const float *across = flow + 2 * step * size, *down = across + size;
        float *both = padded + columns, *out = residual + (3 * step + colour) * size;
        EACH(at, size) both[at] = before[at] + after[at];
        EACH(at, size)
            out[at] = after[at] - before[at] + (both[at + 1] - both[at - 1]) * across[at] +
                      (both[at + columns] - both[at - columns]) * down[at];
    }
    free(padded);
    return 0;
}

/* ---- scene/history.py ---- */

/* Averages `count` pictures of three planes by area, into `out` [count, rows, columns, 3]. Strides are in values.
 * `down` [height, rows] and `across` [width, columns] are the weights, of which most are 0. */
KERNEL int averaged(const float *pictures, ptrdiff_t count, ptrdiff_t picture_stride, ptrdiff_t plane_stride,
                    ptrdiff_t row_stride, ptrdiff_t height, ptrdiff_t width, ptrdiff_t rows, ptrdiff_t columns,
                    const float *down, const float *across, float *restrict out) {
    typedef struct { int32_t from, to; float weight; } Term;
    Term *terms = malloc((height * rows + width * columns) * sizeof *terms), *middle = terms, *end;
    float *restrict bands = malloc(3 * rows * width * sizeof *bands);
    if (!terms || !bands) return free(terms), free(bands), 1;
    EACH(y, height) EACH(row, rows) if (down[y * rows + row] != 0) *middle++ = (Term){y, row, down[y * rows + row]};
    end = middle;
    EACH(x, width) EACH(column, columns)
        if (across[x * columns + column] != 0) *end++ = (Term){x, column, across[x * columns + column]};
    memset(out, 0, count * rows * columns * 3 * sizeof *out);
    EACH(picture, count) {
        memset(bands, 0, 3 * rows * width * sizeof *bands);
        EACH(colour, 3) for (const Term *term = terms; term < middle; term++) {
            const float *line = pictures + picture * picture_stride + colour * plane_stride + term->from * row_stride;
            float *band = bands + (3 * term->to + colour) * width, weight = term->weight;
            EACH(x, width) band[x] += weight * line[x];
        }
        float *cells = out + picture * rows * columns * 3;
        for (const Term *term = middle; term < end; term++) EACH(row, rows) EACH(colour, 3)
            cells[(row * columns + term->to) * 3 + colour] +=
                term->weight * bands[(3 * row + colour) * width + term->from];
    }
    free(terms), free(bands);
    return 0;
}

/* The `newest` levels less the later `steps` [count, width], clipped at 0: `out` [count, width]. */
KERNEL int integrated(const float *steps, const float *newest, ptrdiff_t count, ptrdiff_t width, float *restrict out) {
    float *restrict later = calloc(width, sizeof *later);
    if (!later) return 1;
    while (count--) EACH(x, width) {
        out[count * width + x] = max2(newest[x] - later[x], 0);
        later[x] += steps[count * width + x];
    }
    free(later);
    return 0;
}

/* ---- scene/detection/occlusion.py ---- */

/* Marks the cells of `after` that, divided by their plane's `gains`, lie outside the range of their 3×3 neighbourhood
 * in `before` by more than a `factor`. Both are [3, rows, columns], and get `offset` added first. */
KERNEL int outside_neighbours(const float *before, const float *after, ptrdiff_t rows, ptrdiff_t columns,
                              const float *gains, float offset, float factor, uint8_t *restrict changed) {
    float *restrict low = malloc(2 * (columns + 2) * sizeof *low);
    if (!low) return 1;
    float *restrict high = low + columns + 2;
    memset(changed, 0, rows * columns);
    EACH(colour, 3) EACH(y, rows) {
        const float *plane = before + colour * rows * columns, *now = after + (colour * rows + y) * columns;
        const float *above = plane + clamp_index(y - 1, rows) * columns, *here = plane + y * columns;
        const float *below = plane + clamp_index(y + 1, rows) * columns;
        EACH(x, columns) {
            low[1 + x] = min2(here[x], min2(above[x], below[x]));
            high[1 + x] = max2(here[x], max2(above[x], below[x]));
        }
        low[0] = low[1], high[0] = high[1], low[columns + 1] = low[columns], high[columns + 1] = high[columns];
        float over = gains[colour] * factor, under = gains[colour] / factor;
        EACH(x, columns) {
            float value = now[x] + offset;
            changed[y * columns + x] |= (value > over * (offset + max2(high[x], max2(high[x + 1], high[x + 2])))) |
                                        (value < under * (offset + min2(low[x], min2(low[x + 1], low[x + 2]))));
        }
    }
    free(low);
    return 0;
}
