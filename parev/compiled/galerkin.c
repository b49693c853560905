/* The matrix of the next coarser level. */
#include "sparse_row.h"

/* Computes restriction * matrix * interpolation a row at a time, so that no partial product is stored.
   Each row starts with its diagonal. Returns the number of entries, of which there is `room` for so many. */
int galerkin_product(const Csr *restriction, const Csr *matrix, const Csr *interpolation, int room, Csr *product) {
  SparseRow fine = new_row(matrix->rows), coarse = new_row(restriction->rows);
  int count = is_allocated(&fine) && is_allocated(&coarse) ? 0 : NO_MEMORY;
  for (int c = 0; c < restriction->rows && count >= 0; c++) {
    begin_row(&fine);
    FOR_ROW(r, restriction, c) {
      double weight = restriction->value[r];
      FOR_ROW(k, matrix, restriction->column[r]) add_to_row(&fine, matrix->column[k], weight * matrix->value[k]);
    }
    begin_row(&coarse);
    add_to_row(&coarse, c, 0);
    for (int a = 0; a < fine.count; a++) {
      int i = fine.columns[a];
      double value = take_from_row(&fine, i);
      FOR_ROW(k, interpolation, i) add_to_row(&coarse, interpolation->column[k], value * interpolation->value[k]);
    }
    product->start[c] = count;
    if (coarse.count > room - count) {
      count = NO_ROOM;
      break;
    }
    for (int a = 0; a < coarse.count; a++) {
      product->column[count] = coarse.columns[a];
      product->value[count++] = take_from_row(&coarse, coarse.columns[a]);
    }
  }
  free_row(&fine);
  free_row(&coarse);
  return product->start[restriction->rows] = count;
}

/* Moves onto the diagonal, in place, the couplings below `drop` times the smaller of their two diagonals.
   Each row must start with its diagonal. Returns the number of entries that are left. */
int lump_weak(Csr *matrix, double drop) {
  double *least = allocate(matrix->rows, sizeof(double));
  if (!least) return NO_MEMORY;
  for (int i = 0; i < matrix->rows; i++) least[i] = drop * matrix->value[matrix->start[i]];
  int count = 0;
  for (int i = 0; i < matrix->rows; i++) {
    int first = matrix->start[i], end = matrix->start[i + 1];
    double diagonal = matrix->value[first];
    matrix->start[i] = count;
    matrix->column[count++] = i;
    for (int k = first + 1; k < end; k++) {
      int j = matrix->column[k];
      double value = matrix->value[k];
      int is_kept = fabs(value) > (least[i] < least[j] ? least[i] : least[j]);
      matrix->column[count] = j;
      matrix->value[count] = value;
      count += is_kept;
      diagonal += !is_kept * value;
    }
    matrix->value[matrix->start[i]] = diagonal;
  }
  free(least);
  return matrix->start[matrix->rows] = count;
}
