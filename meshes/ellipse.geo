// An ellipse about the origin, with half-axes a along x and b along y.
DefineConstant[ a = 1, b = 0.5, h = Min(a, b) / 12 ];

SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, Max(a, b), Min(a, b)};
If (b > a) // OpenCASCADE wants the longer axis along x
  Rotate {{0, 0, 1}, {0, 0, 0}, Pi / 2} { Surface{1}; }
EndIf
Physical Surface("domain", 1) = {1};
Physical Curve("boundary", 2) = Curve{:};

Mesh.MeshSizeMin = h;
Mesh.MeshSizeMax = h;
