* Choose projects for the greatest return within a budget and a head count.
NAME          PROJECTS
OBJSENSE
    MAX
ROWS
 N  return
 L  budget
 L  staff
COLUMNS
    MARKER    'MARKER'                 'INTORG'
    bridge    return              92   budget              23
    bridge    staff                6
    canal     return              57   budget              31
    canal     staff                4
    depot     return              49   budget              29
    depot     staff                3
    harbour   return              68   budget              44
    harbour   staff                8
    railway   return              60   budget              53
    railway   staff                2
    tunnel    return              43   budget              38
    tunnel    staff                5
    MARKER    'MARKER'                 'INTEND'
RHS
    limits    budget             130   staff               18
BOUNDS
 BV bounds    bridge
 BV bounds    canal
 BV bounds    depot
 BV bounds    harbour
 BV bounds    railway
 BV bounds    tunnel
ENDATA
