/* Orders a level's rows so that the rows of a slice never touch. Gauss-Seidel then takes a slice at a time. */
#include "slices.h"

/* Coarse points have the first 64 colours, and fine points the rest. The last of each is for rows that found no free one. */
enum { SHADES = 64, COLOURS = 2 * SHADES, SHAPES = 1024 };

INLINE int lanes_taken(int colour) { return colour % SHADES == SHADES - 1 ? LANES : 1; }

static void colour_window(const Csr *matrix, const int *coarse, int first, int size, int *colour) {
  for (int a = 0; a < size; a++) {
    uint64_t used[2] = {0, 0};
    FOR_ROW(k, matrix, first + a) {
      unsigned b = matrix->column[k] - first;
      if (b < (unsigned)a) used[colour[b] / SHADES] |= 1ull << colour[b] % SHADES;
    }
    int is_fine = coarse[first + a] < 0;
    colour[a] = SHADES * is_fine + __builtin_ctzll(~used[is_fine] | 1ull << (SHADES - 1));
  }
}

/* A key that is close for rows with about as many entries on each side of the diagonal, which pack with little padding. */
INLINE int shape_of_row(const Csr *matrix, int first, int size, const int *colour, int a) {
  int before = 0, length = matrix->start[first + a + 1] - matrix->start[first + a];
  FOR_ROW(k, matrix, first + a) {
    unsigned b = matrix->column[k] - first;
    before += b < (unsigned)size ? colour[b] < colour[a] : matrix->column[k] < first;
  }
  int is_long = length > 12;
  int after = smaller(larger(length - before - 1, 0) >> is_long, 15);
  before = smaller(before >> is_long, 15);
  return 512 * is_long + 16 * before + (before % 2 ? 15 - after : after);
}

/* Within each window, rows go by colour and then by shape. `order` gets the row at each place, or -1 for padding, and
   needs room for LANES places a row. `place` gets each row's place. Returns the number of places. */
int arrange_rows(const Csr *matrix, const int *coarse, int window, int *order, int *place) {
  int *colour = allocate(3 * (size_t)window, sizeof(int));
  if (!colour) return NO_MEMORY;
  int *shape = colour + window, *by_shape = shape + window;
  int places = 0;
  for (int first = 0; first < matrix->rows; first += window) {
    int size = smaller(window, matrix->rows - first);
    int next_of_shape[SHAPES + 1] = {0}, next_of_colour[COLOURS + 1] = {places};
    colour_window(matrix, coarse, first, size, colour);
    for (int a = 0; a < size; a++) {
      shape[a] = shape_of_row(matrix, first, size, colour, a);
      next_of_shape[shape[a] + 1]++;
      next_of_colour[colour[a] + 1] += lanes_taken(colour[a]);
    }
    for (int s = 0; s < SHAPES; s++) next_of_shape[s + 1] += next_of_shape[s];
    for (int c = 0; c < COLOURS; c++) {
      next_of_colour[c + 1] = next_of_colour[c] + (next_of_colour[c + 1] + LANES - 1) / LANES * LANES;
    }
    for (; places < next_of_colour[COLOURS]; places++) order[places] = -1;
    for (int a = 0; a < size; a++) by_shape[next_of_shape[shape[a]]++] = a;
    for (int b = 0; b < size; b++) {
      int a = by_shape[b];
      place[first + a] = next_of_colour[colour[a]];
      order[place[first + a]] = first + a;
      next_of_colour[colour[a]] += lanes_taken(colour[a]);
    }
  }
  free(colour);
  return places;
}
