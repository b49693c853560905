/* Passes over the cells and faces of an aquifer with a water table, in the Newton form. */
#include "kernels.h"

/* Gives the saturation at each head, and its derivative. Within `rounded` of the top or the bottom it is a parabola. */
void rounded_saturation(int count, double rounded, const double *head, const double *bottom, const double *thickness,
                        const bool *is_convertible, double *restrict saturation, double *restrict slopes) {
  for (int i = 0; i < count; i++) {
    double share = is_convertible[i] ? (head[i] - bottom[i]) / thickness[i] : 1;
    if (!(share > 0 && share < 1)) {
      saturation[i] = share >= 1 ? 1 : share <= 0 ? 0 : share; /* a NaN stays one */
      slopes[i] = 0;
      continue;
    }
    double edge = share < 0.5 ? share : 1 - share;
    double slope = (edge < rounded ? edge / rounded : 1) / (1 - rounded);
    double from_edge = slope * (edge < rounded ? edge / 2 : edge - rounded / 2);
    saturation[i] = share < 0.5 ? from_edge : 1 - from_edge;
    slopes[i] = slope / thickness[i];
  }
}

/* Multiplies some faces' conductances by the saturation upstream. Gives the derivatives by the two heads, and what
   each conductance then lacks of `least` times its old value. Only `conductance` and `differences` cover all faces. */
void scale_upstream(int count, double least, const int *faces, const int *low, const int *high, const double *differences,
                    const double *saturation, const double *slopes, double *restrict conductance, double *restrict by_low,
                    double *restrict by_high, double *restrict lack) {
  for (int k = 0; k < count; k++) {
    bool is_forward = differences[faces[k]] > 0;
    int upstream = is_forward ? low[k] : high[k];
    double full = conductance[faces[k]], share = saturation[upstream], slope = full * slopes[upstream];
    by_low[k] = is_forward ? slope : 0;
    by_high[k] = is_forward ? 0 : slope;
    lack[k] = share < least ? full * (least - share) : 0;
    conductance[faces[k]] = full * share;
  }
}
