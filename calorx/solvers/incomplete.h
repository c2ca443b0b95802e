/* Incomplete LU factors with no fill, on compressed rows whose columns are sorted and include the diagonal. */
#include <math.h>
#include <stdint.h>

/* A pivot is unsafe below this share of its row's diagonal. */
#define LEAST_PIVOT 1e-10

/* Where each row's diagonal is, and the stages of the two sweeps: a row comes after those that it reads.
 * Each `window` rows are finished before the next begin, which keeps the sweeps' reads close together. */
void calorx_find_stages(int32_t count, int32_t window, const int32_t* starts, const int32_t* columns,
                        int32_t* diagonals, int32_t* forward, int32_t* backward)
{
  for (int32_t row = 0, first = 0, next = 0; row < count; ++row) {
    if (row % window == 0) first = next;
    int32_t at = starts[row], stage = first;
    for (; columns[at] < row; ++at) stage = forward[columns[at]] >= stage ? forward[columns[at]] + 1 : stage;
    diagonals[row] = at, forward[row] = stage, next = stage >= next ? stage + 1 : next;
  }
  for (int32_t row = count - 1, first = 0, next = 0; row >= 0; --row) {
    if (row % window == window - 1) first = next;
    int32_t stage = first;
    for (int32_t at = diagonals[row] + 1; at < starts[row + 1]; ++at)
      stage = backward[columns[at]] >= stage ? backward[columns[at]] + 1 : stage;
    backward[row] = stage, next = stage >= next ? stage + 1 : next;
  }
}

/* L D U, with L and U of unit diagonal, after adding `shift` times its row's size to each diagonal entry.
 * Returns whether every pivot was safe. `dense` is room for one whole row. */
int calorx_factorise(int32_t count, const int32_t* restrict starts, const int32_t* restrict columns,
                     const int32_t* restrict diagonals, const double* restrict entries, double shift,
                     float* restrict factors, double* restrict inverse_pivots, double* restrict dense)
{
  for (int32_t row = 0; row < count; ++row) {
    double size = 0;
    for (int32_t at = starts[row]; at < starts[row + 1]; ++at) size += fabs(dense[columns[at]] = entries[at]);
    const double diagonal = dense[row] += shift * size;
    for (int32_t at = starts[row]; at < diagonals[row]; ++at) {
      const int32_t earlier = columns[at];
      const double entry = dense[earlier];
      factors[at] = entry * inverse_pivots[earlier];
      /* Fill lands in places of `dense` that are not read. */
      for (int32_t k = diagonals[earlier] + 1; k < starts[earlier + 1]; ++k) dense[columns[k]] -= entry * factors[k];
    }
    if (!(dense[row] > LEAST_PIVOT * fabs(diagonal))) return 0;
    inverse_pivots[row] = 1 / dense[row];
    for (int32_t at = diagonals[row] + 1; at < starts[row + 1]; ++at) factors[at] = dense[columns[at]] * inverse_pivots[row];
  }
  return 1;
}
