/* A loop over many cells around FFCx kernels, inlined so that the compiler runs LANES cells at once in SIMD.
 * The terms of one pass share its loads, the cells' geometry and the search for places in the matrix.
 * Defined before this: LANES, NODES, TANGENT, TERMS, CONSTANTS and SAMPLES (per cell) over all terms, and EACH_TERM. */
#ifdef __AVX2__
#include <immintrin.h>
#endif

#define WIDTH (TANGENT ? NODES : 1)
#define ENTRIES (NODES * WIDTH)

/* Where `column` is in a sorted row that holds it. The search may read on past the row: see SPARE_COLUMNS. */
static inline int32_t place_of(int32_t column, const int32_t* row)
{
#ifdef __AVX2__
  const __m256i wanted = _mm256_set1_epi32(column);
  for (int32_t first = 0;; first += 24) {
    uint32_t found = 0;
    for (int k = 0; k < 24; k += 8) {
      const __m256i equal = _mm256_cmpeq_epi32(wanted, _mm256_loadu_si256((const void*)(row + first + k)));
      found |= _mm256_movemask_ps(_mm256_castsi256_ps(equal)) << k;
    }
    if (found) return first + __builtin_ctz(found);
  }
#else
  int32_t place = 0;
  while (row[place] != column) ++place;
  return place;
#endif
}

#define RUN(term, kernel, temperatures, first_constant, first_sample, sample_count)              \
  {                                                                                              \
    double w[temperatures + sample_count + 1], own[ENTRIES];                                     \
    UNROLL for (int i = 0; i < temperatures; ++i) w[i] = nodes[i][lane][3];                      \
    UNROLL for (int i = 0; i < sample_count; ++i) w[temperatures + i] = sampled[first_sample + i][lane]; \
    UNROLL for (int i = 0; i < ENTRIES; ++i) own[i] = 0;                                         \
    kernel(own, w, c + first_constant, x, 0, 0, 0);                                              \
    UNROLL for (int i = 0; i < ENTRIES; ++i) values[i][term][lane] = own[i];                     \
  }

/* `state` holds x, y, z and T for each node, which is one load. Terms may share a target. */
__attribute__((flatten)) void calorx_batched(
    int64_t count, const int32_t* restrict cells, const double (*restrict state)[4],
    const double* restrict samples, const double* restrict constants, double* const* restrict targets,
    const int32_t* restrict row_starts, const int32_t* restrict columns)
{
  double c[CONSTANTS], *out[TERMS];
  memcpy(c, constants, sizeof c), memcpy(out, targets, sizeof out);
  for (int64_t first = 0; first < count; first += LANES) {
    double nodes[NODES][LANES][4], sampled[SAMPLES + 1][LANES], values[ENTRIES][TERMS][LANES];
    for (int lane = 0; lane < LANES; ++lane) {
      const int64_t cell = first + lane < count ? first + lane : count - 1;
      for (int i = 0; i < NODES; ++i) memcpy(nodes[i][lane], state[cells[cell * NODES + i]], sizeof *state);
      for (int i = 0; i < SAMPLES; ++i) sampled[i][lane] = samples[cell * SAMPLES + i];
    }
    for (int lane = 0; lane < LANES; ++lane) {
      double x[3 * NODES];
      UNROLL for (int i = 0; i < 3 * NODES; ++i) x[i] = nodes[i / 3][lane][i % 3];
      EACH_TERM(RUN)
    }
    for (int lane = 0; lane < LANES && first + lane < count; ++lane) {
      int32_t cell[NODES];
      memcpy(cell, cells + (first + lane) * NODES, sizeof cell);
      UNROLL for (int i = 0; i < NODES; ++i) {
        const int32_t start = TANGENT ? row_starts[cell[i]] : cell[i];
        UNROLL for (int j = 0; j < WIDTH; ++j) {
          const int32_t at = start + (TANGENT ? place_of(cell[j], columns + start) : 0);
          for (int term = 0; term < TERMS; ++term) out[term][at] += values[i * WIDTH + j][term][lane];
        }
      }
    }
  }
}
