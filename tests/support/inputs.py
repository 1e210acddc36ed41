"""Small inputs that the tests and tools/fuzz.py start from."""

SMALL = """\
[system]
particles = 10
trap = "0.5*x**2"
contact = 0.5

[grid]
points = [128]
extent = [[-8, 8]]

[evolve]
until = 2.0
"""

# Hardly a value here is a default. Keys that exclude these, or that need a file, are tested apart.
EVERY_KEY = """\
[parameters]
omega = 1.5
ramp = "1 + omega*t"

[system]
particles = 4
mass = 2.0
trap = "0.5*omega**2*r**2*ramp"  # a comment
contact = 0.5
pair = "0.4*exp(-2*r**2)"
dipolar = "0.1*t"
polarisation = [1, 2, 2]
dipolar_cutoff = 5
rotation = 0.25

[grid]
points = [8, 6, 4]
extent = [[-8, 8], [-4, 4], [0, "2*pi"]]
boundary = ["open", "walls", "periodic"]
decomposition = "cut"

[initial]
orbitals = ["exp(-r**2/2)", "(x + 1j*y)*exp(-r**2/2)"]
superposition = [{ occupations = [4], amplitude = 1 }, { occupations = [2, 2], amplitude = "1j" }]
imprint = "2*x"

[relax]
orbitals = "auto"
method = "descent"
step_size = "one-point"
accuracy = 1e-7
max_iterations = 50
states = 1
fixed_orbitals = true
trap = "r**2"
contact = 0.25
pair = 0
kernel = 0
dipolar = 0.5
rotation = 0
prune = 1e-4
keep_symmetry = true

[evolve]
until = 2.0
every = 0.1
accuracy = 1e-6
fixed_orbitals = false
inner_rotation = "none"
integrator = "order-5"
prune = false
imprint = "arctan2(y, x)"
switching_times = [0.5, 0.501]

[adapt]
tolerance = 0.05
max_orbitals = 6
horizon = 0.5
shrink = false
max_configurations = 5000

[output]
observables = ["g2", "position_variance"]
cut = "x"
reference_point = [0, 0, 1]
reference_momentum = [0, 0, 0]
regions = { left = "x < 0" }
expectations = { fast = "kx**2" }
shots = 3
seed = 7
density = false
error_limit = 0.2
checkpoint_every = 60
keep_states = [0.5, 1]
no_pr_file = true
"""

NAMELISTS = """\
&PRM
MB_JOB_TYPE='ALL'   ! a comment with a ' and a /
Morb = 2,
Npar = 4,
xlambda_0=0.25d0,
JOB_PreFac=(0d0,-1.0d0),
GUESS='BINR',
GUESS='HAND',
ORB_DIAG=.F.,
Binary_Start_Point_t=10.0d0,
Time_Res_Orb_File_Name='1.00000000time.dat',
Time_Res_CIc_File_Name='1.00000000coef.dat',
/
&ORB
DIM_MCTDHB=1,
NDX=32,
NDY=6,
Time_DVRMETHODX=4
Time_DVRMETHODY=3
Wxx_TYPE=4,
Time_xint=-6.0d0,
Time_xfnl=+6.0d0,
Time_yint=-3.0d0,
Time_yfnl=+4.0d0,
Time_mass=1.0d0,
WTD=.T.,
/
&TM
Time_Bgn=0.0d0,
Time_Fnl=2.0d0,
Time_print_step=0.5d0,
Time_intgr='RK',
LZ=.F.
OMEGAZ=0.5d0
STATE=1
/   ! the end
&USRPAR
/
"""

EXPRESSIONS = """\
# V(x_y_z&t)= 99
V(x_y_z&t)= 0.5d0*x^2*(1+t)
W(R=|r1-r2|&t)=  r**2*(1+t)
Psi_1(x_y_z)= Exp(-(x^2+y^2+z^2))
Psi_2(x_y_z)= r*exp(-x^2)
Df_cnf_Fock= |3:1>*1.0
"""
