// A solid ball about the origin.
DefineConstant[ radius = 1, h = radius / 6 ];

SetFactory("OpenCASCADE");
Sphere(1) = {0, 0, 0, radius};
Physical Volume("domain", 1) = {1};
Physical Surface("boundary", 2) = Surface{:};

Mesh.MeshSizeMin = h;
Mesh.MeshSizeMax = h;
