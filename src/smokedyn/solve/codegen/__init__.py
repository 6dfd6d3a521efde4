"""A model's rates and an adaptive integrator as machine code, made by LLVM."""
