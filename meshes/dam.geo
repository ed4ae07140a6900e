// Seepage under a concrete dam: a vertical section in metres, with y the height above bedrock.
// The dam and its cut-off wall let no water through, so they are cut out of the ground.
//
//       upstream                           downstream
//   +--------------+        dam         +--------------+  ground
//   |   sand       +--+ +---------------+              |
//   +-----------------| |------------------------------+  silt_top
//   |   silt          +-+ wall                         |
//   +--------------------------------------------------+  gravel_top
//   |   gravel                                         |
//   +--------------------------------------------------+  0
//   0                     bedrock                    length

length = 120;
ground = 30;  silt_top = 20;  gravel_top = 10;
heel = 45;  toe = 75;  foundation = 27;           // the dam's two ends and its underside
wall_left = 50;  wall_right = 51;  wall_tip = 14; // the tip must lie in the silt

// Cell sizes on level 1: small where the flow turns round a corner.
far = 10;  near = 4;  tip = 1.5;

// The outline, anticlockwise from the lower left.
Point(1)  = {0,          0,          0, far};
Point(2)  = {length,     0,          0, far};
Point(3)  = {length,     gravel_top, 0, far};
Point(4)  = {length,     silt_top,   0, far};
Point(5)  = {length,     ground,     0, far};
Point(6)  = {toe,        ground,     0, near};
Point(7)  = {toe,        foundation, 0, near};
Point(8)  = {wall_right, foundation, 0, near};
Point(9)  = {wall_right, silt_top,   0, near};
Point(10) = {wall_right, wall_tip,   0, tip};
Point(11) = {wall_left,  wall_tip,   0, tip};
Point(12) = {wall_left,  silt_top,   0, near};
Point(13) = {wall_left,  foundation, 0, near};
Point(14) = {heel,       foundation, 0, near};
Point(15) = {heel,       ground,     0, near};
Point(16) = {0,          ground,     0, far};
Point(17) = {0,          silt_top,   0, far};
Point(18) = {0,          gravel_top, 0, far};
For i In {1:18}
  Line(i) = {i, i % 18 + 1};
EndFor

// The top of the gravel, with finer cells under the wall, and the top of the silt.
Point(19) = {(wall_left + wall_right) / 2, gravel_top, 0, near};
Line(19) = {3, 19};
Line(20) = {19, 18};
Line(21) = {4, 9};
Line(22) = {12, 17};

Curve Loop(1) = {12:16, -22};
Plane Surface(1) = {1};
Curve Loop(2) = {4:8, -21};
Plane Surface(2) = {2};
Curve Loop(3) = {3, 21, 9:11, 22, 17, -20, -19};
Plane Surface(3) = {3};
Curve Loop(4) = {1, 2, 19, 20, 18};
Plane Surface(4) = {4};

// The two ends of the section are in no group: nothing flows through them.
Physical Curve("upstream", 1) = {15};
Physical Curve("downstream", 2) = {5};
Physical Curve("dam base", 3) = {6:14};  // all of the concrete, the wall included
Physical Curve("bedrock", 4) = {1};
Physical Surface("sand", 1) = {1, 2};
Physical Surface("silt", 2) = {3};
Physical Surface("gravel", 3) = {4};
