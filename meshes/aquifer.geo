// A confined aquifer of two layers, in metres, with z the height above its base.
// A river bounds it at x = 0 and the land behind feeds it at x = length. The well is a
// hexagonal shaft, cut out from the top, that ends in the upper layer.

length = 160;  width = 120;  top = 40;  interface = 16;
well_x = 60;  well_y = 60;  well_radius = 2;  well_floor = 24;

// Cell sizes on level 1: `near` at the well, growing with the distance from it up to `far`.
near = 2.5;  growth = 0.5;  far = 20;

// A horizontal polygon through x[] and y[] at height z. Its points, lines and loop are
// numbered from `ring`.
Macro Ring
  n = #x[];
  For i In {0:n - 1}
    Point(ring + i) = {x[i], y[i], z};
  EndFor
  For i In {0:n - 1}
    Line(ring + i) = {ring + i, ring + (i + 1) % n};
  EndFor
  Curve Loop(ring) = {ring:ring + n - 1};
Return

// The walls between that ring and the one numbered 20 less, numbered from ring - 10.
Macro Walls
  For i In {0:n - 1}
    Line(ring - 10 + i) = {ring - 20 + i, ring + i};
  EndFor
  For i In {0:n - 1}
    wall = ring - 10 + i;
    Curve Loop(wall) = {ring - 20 + i, ring - 10 + (i + 1) % n, -(ring + i), -wall};
    Plane Surface(wall) = {wall};
  EndFor
Return

x[] = {0, length, length, 0};
y[] = {0, 0, width, width};
ring = 10;  z = 0;
Call Ring;
ring = 30;  z = interface;
Call Ring;
Call Walls;
ring = 50;  z = top;
Call Ring;
Call Walls;

For k In {0:5}
  x[k] = well_x + well_radius * Cos(k * Pi / 3);
  y[k] = well_y + well_radius * Sin(k * Pi / 3);
EndFor
ring = 70;  z = well_floor;
Call Ring;
ring = 90;  z = top;
Call Ring;
Call Walls;

Plane Surface(10) = {10};      // base
Plane Surface(30) = {30};      // between the layers
Plane Surface(50) = {50, 90};  // top, with the mouth of the well
Plane Surface(70) = {70};      // floor of the well
Surface Loop(1) = {30, 40:43, 50, 70, 80:85};
Volume(1) = {1};
Surface Loop(2) = {10, 20:23, 30};
Volume(2) = {2};

Field[1] = Distance;
Field[1].CurvesList = {80:85};
Field[2] = Threshold;
Field[2].InField = 1;
Field[2].SizeMin = near;
Field[2].SizeMax = far;
Field[2].DistMin = 0;
Field[2].DistMax = (far - near) / growth;
Background Field = 2;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.OptimizeNetgen = 1;  // removes slivers

// The base, the top and the other two sides are in no group: nothing flows through them.
Physical Surface("well", 1) = {70, 80:85};
Physical Surface("river", 2) = {23, 43};
Physical Surface("inland", 3) = {21, 41};
Physical Volume("upper", 1) = {1};
Physical Volume("lower", 2) = {2};
