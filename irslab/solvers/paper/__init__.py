"""Huang and Wang's methods. Begin with `_printed`, which is their algorithm in plain NumPy.

`_admm` is the fast version of the same, whose inner loop is compiled in `kernels._admm`.
Where to find each equation of the paper:

(1), (2)         the two SNRs                     `irslab.model._problems.Problem.snr`
(3), (4)         the problem, and unit modulus    `irslab.model._surfaces.Ideal` and `UnitModulus`
(5), (6)         the semidefinite relaxation      `_sdr`: as printed for CVXPY, and Schemes 1 and 2
below (5)        alpha and beta                   `_printed.coefficients`
(7) to (9)       SCA for multicast                `_printed.tangents` and `PrintedAdmm.linearise`
(10) to (12)     ADMM                             `PrintedAdmm.step` and `update_multipliers`
(13), (14)       its step for x, y and z          `PrintedAdmm.update_copies`
(15)             its step for phi and gamma       `PrintedAdmm.update_variables`
(16), (17)       SCA for downlink                 `_printed.tangents` and `PrintedAdmm.linearise`
(18) to (21)     ADMM for downlink                the same methods, with more rows in T
Section V        alternation with the beams       `_alternation`; the beams themselves are in `core._beams`
"""
