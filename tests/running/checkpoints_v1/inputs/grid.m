function mpc = grid
% Made-up data: five buses in two areas.
mpc.version = '2';
mpc.baseMVA = 100;

% bus type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin
mpc.bus = [
    1 3   0 0 0 0 1 1 0 230 1 1.1 0.9;
    2 1  60 0 0 0 1 1 0 230 1 1.1 0.9;
    3 1  40 0 0 0 1 1 0 230 1 1.1 0.9;
    4 2   0 0 0 0 2 1 0 230 1 1.1 0.9;
    5 1 100 0 0 0 2 1 0 230 1 1.1 0.9;
];

% bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin
mpc.gen = [
    1 130 0 99 -99 1 100 1 250 0;
    4  70 0 99 -99 1 100 1 120 0;
];

% from to r x b rateA rateB rateC ratio angle status angmin angmax
mpc.branch = [
    1 2 0 0.10 0 120 0 0 0 0 1 -360 360;
    1 3 0 0.10 0 120 0 0 0 0 1 -360 360;
    2 3 0 0.20 0  60 0 0 0 0 1 -360 360;
    3 4 0 0.15 0  60 0 0 0 0 1 -360 360;
    4 5 0 0.10 0 110 0 0 0 0 1 -360 360;
    5 2 0 0.25 0  70 0 0 0 0 1 -360 360;
];
