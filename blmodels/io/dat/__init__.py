"""The .dat data language of AMPL and Pyomo."""
