/* Aggregates: the connected pieces of each box of nodes. */
#include <stdint.h>

/* Gives each of the first `count` nodes its aggregate, or -1 if it is coupled to no other, and returns their count.
 * Nodes are only joined if their diagonals are within a factor `alike`. */
int32_t calorx_aggregate(int32_t count, const int32_t* starts, const int32_t* columns, const double* entries,
                         const double* diagonal, const int32_t* boxes, int32_t* aggregates, int32_t* queue,
                         double alike)
{
  int32_t found = 0;
  for (int32_t node = 0; node < count; ++node) aggregates[node] = -1;
  for (int32_t seed = 0; seed < count; ++seed) {
    if (aggregates[seed] >= 0) continue;
    int is_coupled = 0;
    for (int32_t at = starts[seed]; at < starts[seed + 1]; ++at) is_coupled |= columns[at] != seed && entries[at] != 0;
    if (!is_coupled) continue;
    int32_t size = 1;
    aggregates[queue[0] = seed] = found;
    for (int32_t next = 0; next < size; ++next) {
      const int32_t node = queue[next];
      for (int32_t at = starts[node]; at < starts[node + 1]; ++at) {
        const int32_t other = columns[at];
        if (other < count && aggregates[other] < 0 && boxes[other] == boxes[node] && entries[at] != 0
            && diagonal[other] < alike * diagonal[node] && diagonal[node] < alike * diagonal[other])
          aggregates[queue[size++] = other] = found;
      }
    }
    ++found;
  }
  return found;
}
