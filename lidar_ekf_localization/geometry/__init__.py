"""Poses, rotations, small matrices and the transform tree."""
