\ A nonconvex quadratic. Share one unit of weight among five people, and score a point for each pair of friends.
\ The best score is (1 - 1/k)/2 for a largest clique of k friends (Motzkin and Straus): here b, c and d, and 1/3.
Maximize
 score: [ 2 a * b + 2 b * c + 2 b * d + 2 c * d + 2 d * e + 2 e * a ] / 2
Subject To
 weight: a + b + c + d + e = 1
End
