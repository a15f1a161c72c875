"""The test of the residual, which finds what a filter has removed beside the noise.

The residual is summed under a bank of windows: `blobs` in space and time, `waves` by frequency, and
`lines` by direction. Each sum is compared with the spread that this residual shows around it, so
heavy tails and a wrong description of the noise do not mislead. The filters put back the blobs and
waves that are significant. The verdict names what is still significant after that.
"""
