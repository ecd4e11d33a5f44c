// The cube [0, side]^3.
DefineConstant[ side = 1, h = side / 12 ];

SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, side, side, side};
Physical Volume("domain", 1) = {1};
Physical Surface("boundary", 2) = Surface{:};

Mesh.MeshSizeMin = h;
Mesh.MeshSizeMax = h;
