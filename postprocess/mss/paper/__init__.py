"""Reruns the experiments of K. Shawki and G. Papadakis, "A Preconditioned Multiple Shooting
Shadowing Algorithm for the Sensitivity Analysis of Chaotic Systems". Figures and tables keep the
paper's numbers.
"""
