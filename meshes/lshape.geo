// The unit square less a square of side notch at its upper right corner.
DefineConstant[ notch = 0.5, h = 1 / 32 ];

SetFactory("OpenCASCADE");
Rectangle(2) = {0, 0, 0, 1, 1};
Rectangle(3) = {1 - notch, 1 - notch, 0, notch, notch};
BooleanDifference(1) = { Surface{2}; Delete; }{ Surface{3}; Delete; };
Physical Surface("domain", 1) = {1};
Physical Curve("boundary", 2) = Curve{:};

Mesh.MeshSizeMin = h;
Mesh.MeshSizeMax = h;
