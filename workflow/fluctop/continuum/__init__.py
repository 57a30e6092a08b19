"""The weak form M dρ/dt = K(ρ) F(ρ) on linear elements, in one to three dimensions."""
