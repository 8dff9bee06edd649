"""Cameras, vehicle shapes and the kernels that compare their silhouettes with a picture."""
