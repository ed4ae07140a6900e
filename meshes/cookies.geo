// The unit square, with the square [0.4, 0.6]² in its middle as a region of its own.
size = 0.1;
corners[] = {0, 0, 1, 0, 1, 1, 0, 1};
For k In {0:3}
  Point(1 + k) = {corners[2*k], corners[2*k + 1], 0, size};
  Point(5 + k) = {0.4 + 0.2*corners[2*k], 0.4 + 0.2*corners[2*k + 1], 0, size};
EndFor
For k In {0:3}
  Line(1 + k) = {1 + k, 1 + (k + 1) % 4};
  Line(5 + k) = {5 + k, 5 + (k + 1) % 4};
EndFor
Curve Loop(1) = {1:4};
Curve Loop(2) = {5:8};
Plane Surface(1) = {1, 2};
Plane Surface(2) = {2};

Physical Surface("tray") = {1};
Physical Surface("heater") = {2};
Physical Curve("rim") = {1:4};
