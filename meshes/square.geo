// The square [0, side]^2.
DefineConstant[ side = 1, h = side / 32 ];

SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, side, side};
Physical Surface("domain", 1) = {1};
Physical Curve("bottom", 2) = {1};
Physical Curve("right", 3) = {2};
Physical Curve("top", 4) = {3};
Physical Curve("left", 5) = {4};

Mesh.MeshSizeMin = h;
Mesh.MeshSizeMax = h;
