from ..aligned cimport Buffer
from .kernel cimport Accuracy, Kernel
from .windows cimport GrmSeries

cdef enum:
    BINS = 32


# A kernel's outputs on a box. Its first axis is eta[slot] + shear * eta[second], and its other is
# eta[second], unless `second` is -1. The other slots of eta are fixed.
cdef struct Series:
    int slot, second
    double shear
    double ends[4]
    double shares[BINS]  # about those of the rows, in equal parts of the first axis
    int points  # along the first axis: a guess for the next fit, or 0
    int size  # the terms that are kept
    GrmSeries fields
    Buffer terms


cdef double fit_series(
    Series* series, Kernel kernel, const double* common, int most, Accuracy accuracy
) except -1 nogil
