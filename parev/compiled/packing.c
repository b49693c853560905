/* Turns compressed rows into slices. */
#include <string.h>

#include "slices.h"

enum { REACH = 1 << 16 }; /* of an offset */

typedef struct {
  int column;
  uint16_t value;
} Entry;

/* The rows of one slice, on their way into bundles. */
typedef struct {
  Entry *entries[LANES];
  int count[LANES];
} Pending;

static int longest_row(const Csr *matrix) {
  int longest = 0;
  for (int i = 0; i < matrix->rows; i++) longest = larger(longest, matrix->start[i + 1] - matrix->start[i]);
  return longest;
}

/* Its memory is freed through `entries[0]`, which is NULL if there is none. */
static Pending new_pending(const Csr *matrix) {
  size_t room = longest_row(matrix) + 1;
  Pending pending = {{allocate(LANES * room, sizeof(Entry))}, {0}};
  for (int lane = 1; lane < LANES && pending.entries[0]; lane++) pending.entries[lane] = pending.entries[0] + lane * room;
  return pending;
}

/* For a slice whose columns lie far apart: an entry that is out of a bundle's reach waits for a later one. */
static Bundle *bundle_scattered(const Pending *pending, Bundle *out) {
  for (int done[LANES] = {0};; out++) {
    int base = INT32_MAX;
    for (int lane = 0; lane < LANES; lane++) {
      if (done[lane] < pending->count[lane]) base = smaller(base, pending->entries[lane][done[lane]].column);
    }
    if (base == INT32_MAX) return out;
    *out = (Bundle){.base = base};
    for (int lane = 0; lane < LANES; lane++) {
      Entry entry = pending->entries[lane][done[lane]];
      if (done[lane] < pending->count[lane] && entry.column - base < REACH) {
        out->offset[lane] = (uint16_t)(entry.column - base);
        out->value[lane] = entry.value;
        done[lane]++;
      }
    }
  }
}

/* Writes a slice whose columns all lie from `least` to `most`. */
INLINE void finish_slice(const Pending *pending, int least, int most, int slice, Sliced *matrix) {
  Bundle *out = matrix->bundles + matrix->start[slice];
  if (most - least >= REACH) {
    out = bundle_scattered(pending, out);
  } else {
    int longest = 0;
    for (int lane = 0; lane < LANES; lane++) longest = larger(longest, pending->count[lane]);
    for (int a = 0; a < longest; a++) out[a] = (Bundle){.base = least};
    for (int lane = 0; lane < LANES; lane++) {
      for (int a = 0; a < pending->count[lane]; a++) {
        out[a].offset[lane] = (uint16_t)(pending->entries[lane][a].column - least);
        out[a].value[lane] = pending->entries[lane][a].value;
      }
    }
    out += longest;
  }
  matrix->start[slice + 1] = (int)(out - matrix->bundles);
}

/* Returns the nearest bfloat16, and adds what is lost by that to `error`. */
INLINE uint16_t to_bfloat(double value, double *error) {
  float single = (float)value;
  uint32_t bits;
  memcpy(&bits, &single, sizeof bits);
  bits = (bits + 0x8000) & 0xffff0000;
  memcpy(&single, &bits, sizeof bits);
  *error += value - single;
  return (uint16_t)(bits >> 16);
}

/* Packs scale * matrix, as the entries before and those after the diagonal. Each needs room for a bundle per entry.
   `diagonal`, by place, takes up the rounding of the other entries, so that each row keeps its sum. */
int pack_triangles(const Csr *matrix, const int *order, const int *place, double scale, Sliced *lower, Sliced *upper,
                   double *diagonal) {
  Pending before = new_pending(matrix), after = new_pending(matrix);
  int status = before.entries[0] && after.entries[0] ? 0 : NO_MEMORY;
  lower->start[0] = upper->start[0] = 0;
  for (int slice = 0; slice < lower->slices && !status; slice++) {
    int least = INT32_MAX, most = 0;
    for (int lane = 0; lane < LANES; lane++) {
      int own = LANES * slice + lane, num_before = 0, num_after = 0;
      double sum = 0;
      if (order[own] >= 0) {
        FOR_ROW(k, matrix, order[own]) {
          int column = place[matrix->column[k]];
          double value = scale * matrix->value[k];
          if (column == own) {
            sum += value;
            continue;
          }
          Entry entry = {column, to_bfloat(value, &sum)};
          before.entries[lane][num_before] = after.entries[lane][num_after] = entry;
          num_before += column < own;
          num_after += column > own;
          least = smaller(least, column);
          most = larger(most, column);
        }
      }
      diagonal[own] = sum;
      before.count[lane] = num_before;
      after.count[lane] = num_after;
    }
    finish_slice(&before, least, most, slice, lower);
    finish_slice(&after, least, most, slice, upper);
  }
  free(before.entries[0]);
  free(after.entries[0]);
  return status;
}

/* Packs an interpolation or its transpose, given the `order` of its rows and the `place` of its columns. */
int pack_weights(const Csr *weights, const int *order, const int *place, Sliced *packed) {
  Pending pending = new_pending(weights);
  if (!pending.entries[0]) return NO_MEMORY;
  packed->start[0] = 0;
  for (int slice = 0; slice < packed->slices; slice++) {
    int least = INT32_MAX, most = 0;
    for (int lane = 0; lane < LANES; lane++) {
      int i = order[LANES * slice + lane], count = 0;
      if (i >= 0) {
        FOR_ROW(k, weights, i) {
          int column = place[weights->column[k]];
          pending.entries[lane][count++] = (Entry){column, (uint16_t)(weights->value[k] * WEIGHT_ONE + 0.5)};
          least = smaller(least, column);
          most = larger(most, column);
        }
      }
      pending.count[lane] = count;
    }
    finish_slice(&pending, least, most, slice, packed);
  }
  free(pending.entries[0]);
  return 0;
}
