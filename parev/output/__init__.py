"""The results folder: how it is written, and how it is read without MPI."""
