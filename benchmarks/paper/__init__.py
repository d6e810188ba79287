"""The figures and claims of Jeszenszki, Luo, Alavi and Brand, Phys. Rev. A 98, 053627 (2018)."""
