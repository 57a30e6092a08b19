"""The fluctuating equation, ∂ρ/∂t = K F + √(2εK) Ẇ, for an ensemble of runs."""
