/* The "extended+i" interpolation of De Sterck, Falgout, Nolting and Yang (2008), over the strong couplings. */
#include "sparse_row.h"
#include "strength.h"

/* Adds up the weights of a fine point. Returns what they are to be divided by. */
INLINE double gather_weights(const Strength *strong, const int *coarse, int i, SparseRow *row) {
  double diagonal = strong->weak[i];
  FOR_ROW(k, strong, i) {
    int j = strong->column[k];
    if (coarse[j] >= 0) {
      add_to_row(row, coarse[j], -strong->value[k]);
      continue;
    }
    if (strong->is_alone[j]) continue; /* it has no error left to interpolate */
    /* A fine neighbour stands for the mean of its own coarse neighbours and of this point. */
    double to_coarse = 0, back = 0;
    FOR_ROW(l, strong, j) {
      to_coarse += coarse[strong->column[l]] >= 0 ? strong->value[l] : 0;
      back += strong->column[l] == i ? strong->value[l] : 0;
    }
    if (to_coarse == 0) {
      diagonal += strong->value[k];
      continue;
    }
    double share = strong->value[k] / (to_coarse + back);
    diagonal += share * back;
    FOR_ROW(l, strong, j) {
      int c = coarse[strong->column[l]];
      if (c >= 0) add_to_row(row, c, -share * strong->value[l]);
    }
  }
  return diagonal;
}

/* Writes the `most` largest weights that are at least `cut` times the largest, and returns their number. */
INLINE int keep_largest(SparseRow *row, int most, double cut, int *columns, double *weights) {
  int kept = 0;
  for (; kept < smaller(row->count, most); kept++) {
    int best = kept;
    for (int a = kept + 1; a < row->count; a++) {
      best = row->slots[row->columns[a]].sum > row->slots[row->columns[best]].sum ? a : best;
    }
    int column = row->columns[best];
    double weight = row->slots[column].sum;
    if (!(weight > 0 && weight < INFINITY) || (kept && weight < cut * weights[0])) break;
    row->columns[best] = row->columns[kept];
    row->columns[kept] = columns[kept] = column;
    weights[kept] = weight;
  }
  return kept;
}

/* Scales weights to a total. Their running sum is what is rounded, so that a constant is interpolated exactly. */
INLINE void round_weights(double *weights, int count, double total) {
  double kept = 0, sum = 0, rounded = 0;
  for (int a = 0; a < count; a++) kept += weights[a];
  for (int a = 0; a < count; a++) {
    sum += weights[a];
    weights[a] = (double)(int)(sum / kept * total * WEIGHT_ONE + 0.5) / WEIGHT_ONE - rounded;
    rounded += weights[a];
  }
}

/* `weights` needs room for `most` entries in each row. Returns the number of entries. */
int interpolate(const Strength *strong, const int *coarse, int num_coarse, int most, double cut, Csr *weights) {
  SparseRow row = new_row(num_coarse);
  int count = is_allocated(&row) ? 0 : NO_MEMORY;
  for (int i = 0; i < strong->rows && count >= 0; i++) {
    weights->start[i] = count;
    if (coarse[i] >= 0) {
      weights->column[count] = coarse[i];
      weights->value[count++] = 1;
      continue;
    }
    begin_row(&row);
    double diagonal = gather_weights(strong, coarse, i, &row);
    int kept = keep_largest(&row, most, cut, weights->column + count, weights->value + count);
    double total = 0;
    for (int a = 0; a < row.count; a++) total += take_from_row(&row, row.columns[a]);
    round_weights(weights->value + count, kept, diagonal > total ? total / diagonal : 1);
    count += kept;
  }
  free_row(&row);
  return weights->start[strong->rows] = count;
}
