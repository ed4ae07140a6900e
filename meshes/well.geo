// A confined aquifer in plan, 3 km in radius, around a pumped well. The cells grow with the distance.
SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 3000};
Rectangle(2) = {-5, -5, 0, 10, 10};
BooleanFragments{ Surface{1}; Delete; }{ Surface{2}; Delete; }

well() = Surface In BoundingBox{-6, -6, -1, 6, 6, 1};
aquifer() = Surface{:};
aquifer() -= well();
Physical Surface("well") = well();
Physical Surface("aquifer") = aquifer();
Physical Curve("far") = Abs(CombinedBoundary{ Surface{:}; });

Field[1] = MathEval;
Field[1].F = "10 + 0.55*Sqrt(x^2 + y^2)";
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeFromPoints = 0;
