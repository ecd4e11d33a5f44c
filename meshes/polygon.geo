// A regular polygon inscribed in a circle about the origin, with a vertex on the x axis.
DefineConstant[ sides = 6, radius = 1, h = radius / 16 ];

For k In {1:sides}
  Point(k) = {radius * Cos(2 * Pi * k / sides), radius * Sin(2 * Pi * k / sides), 0};
EndFor
For k In {1:sides}
  Line(k) = {k, k % sides + 1};
EndFor
Curve Loop(1) = {1:sides};
Plane Surface(1) = {1};
Physical Surface("domain", 1) = {1};
Physical Curve("boundary", 2) = Curve{:};

Mesh.MeshSizeMin = h;
Mesh.MeshSizeMax = h;
