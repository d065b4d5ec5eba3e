"""Huang and Wang's methods. Where to find each equation of the paper:

(1), (2)         the two SNRs                     `irslab.model._problems.Problem.snr`
(3), (4)         the problem, and unit modulus    `irslab.model._surfaces.Ideal` and `UnitModulus`
(5), (6)         the semidefinite relaxation      `_sdr`: as printed for CVXPY, and Schemes 1 and 2
(7) to (9)       SCA for multicast                `_admm.Admm.linearise`
(10) to (15)     ADMM for multicast               `_admm`, whose loop is compiled in `kernels._admm`
(16), (17)       SCA for downlink                 `_admm.Admm.linearise`
(18) to (21)     ADMM for downlink                `_admm`, with more rows in T
Section V        transmit beams, and alternation  `_beams`
"""
