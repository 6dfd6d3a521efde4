# For conda users: conda env create -f environment.yml, then pip install . in it.
name: smokedyn
channels:
  - conda-forge
dependencies:
  - python>=3.11,<3.14
  - pip
  - pip:
      - snakemake>=9.27,<10
      - numpy>=2.0,<3
      - scipy>=1.15,<2
      - sympy>=1.13,<2
      - python-flint>=0.9,<0.10
      - casadi>=3.7,<3.9
      - clarabel>=0.11,<0.12
      - llvmlite>=0.45,<0.51
      - "llvmlite<0.46; sys_platform == 'darwin' and platform_machine == 'x86_64'"
      - pandas>=2.2.2,<4
      - matplotlib>=3.9,<4
      - contourpy>=1.2.1,<2
      - pyyaml>=6.0.1,<7
      - pydantic>=2.12,<3
      - jinja2>=3.1,<4
      - ziamath>=0.13,<1
      - openpyxl>=3.1,<4
      - python-libsbml>=5.20.4,<5.23
      - pygments>=2.17,<3
      - "heyoka>=7.13,<7.14; sys_platform == 'linux'"
