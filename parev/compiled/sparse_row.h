/* One row of a sparse matrix while it is being added up. */
#pragma once
#include "kernels.h"

typedef struct {
  double sum;
  int visit; /* the last row in which this column was listed */
} Slot;

typedef struct {
  Slot *slots; /* by column */
  int *columns;
  int count;
  int visit;
} SparseRow;

INLINE SparseRow new_row(int columns) {
  return (SparseRow){allocate(columns, sizeof(Slot)), allocate(columns, sizeof(int)), 0, 0};
}

INLINE bool is_allocated(const SparseRow *row) { return row->slots && row->columns; }

INLINE void free_row(SparseRow *row) {
  free(row->slots);
  free(row->columns);
}

/* Every listed column must have been taken before. */
INLINE void begin_row(SparseRow *row) {
  row->count = 0;
  row->visit++;
}

INLINE void add_to_row(SparseRow *row, int column, double value) {
  Slot *slot = row->slots + column;
  row->columns[row->count] = column;
  row->count += slot->visit != row->visit;
  slot->visit = row->visit;
  slot->sum += value;
}

INLINE double take_from_row(SparseRow *row, int column) {
  double sum = row->slots[column].sum;
  row->slots[column].sum = 0;
  return sum;
}
