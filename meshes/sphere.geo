// The surface of a ball about the origin, in two hemispheres.
DefineConstant[ radius = 1, h = radius / 12 ];

SetFactory("OpenCASCADE");
Sphere(1) = {0, 0, 0, radius};
Box(2) = {-2 * radius, -2 * radius, 0, 4 * radius, 4 * radius, 2 * radius};
Delete { Volume{1}; }
north() = BooleanIntersection{ Surface{1}; }{ Volume{2}; };
south() = BooleanDifference{ Surface{1}; Delete; }{ Volume{2}; Delete; };
BooleanFragments{ Surface{north(), south()}; Delete; }{}
Physical Surface("north", 1) = {north()};
Physical Surface("south", 2) = {south()};

Mesh.MeshSizeMin = h;
Mesh.MeshSizeMax = h;
