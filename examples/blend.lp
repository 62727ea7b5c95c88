\ The cheapest tonne of feed with enough protein and not too much fibre.
Minimize
 cost: 210 maize + 420 soy + 150 bran + 900 fishmeal
Subject To
 mass:    maize + soy + bran + fishmeal = 1
 protein: 0.09 maize + 0.46 soy + 0.15 bran + 0.65 fishmeal >= 0.2
 fibre:   0.02 maize + 0.06 soy + 0.11 bran <= 0.05
Bounds
 fishmeal <= 0.05
End
