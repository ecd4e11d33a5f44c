// A disk about the origin.
DefineConstant[ radius = 1, h = radius / 16 ];

SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, radius};
Physical Surface("domain", 1) = {1};
Physical Curve("boundary", 2) = Curve{:};

Mesh.MeshSizeMin = h;
Mesh.MeshSizeMax = h;
