NAME          bans
ROWS
 N  OBJECTIVE
 L  budget
 L  packer.room
 L  packer.allowed[0]
 L  packer.allowed[1]
 L  packer.allowed[2]
 L  packer.allowed[3]
COLUMNS
    MARKER    'MARKER'                 'INTORG'
    ban[0]    OBJECTIVE  0
    ban[0]    budget    1
    ban[0]    packer.allowed[0]  1
    ban[1]    OBJECTIVE  0
    ban[1]    budget    1
    ban[1]    packer.allowed[1]  1
    ban[2]    OBJECTIVE  0
    ban[2]    budget    1
    ban[2]    packer.allowed[2]  1
    ban[3]    OBJECTIVE  0
    ban[3]    budget    1
    ban[3]    packer.allowed[3]  1
    packer.take[0]  OBJECTIVE  8
    packer.take[0]  packer.room  5
    packer.take[0]  packer.allowed[0]  1
    packer.take[1]  OBJECTIVE  7
    packer.take[1]  packer.room  4
    packer.take[1]  packer.allowed[1]  1
    packer.take[2]  OBJECTIVE  6
    packer.take[2]  packer.room  3
    packer.take[2]  packer.allowed[2]  1
    packer.take[3]  OBJECTIVE  3
    packer.take[3]  packer.room  2
    packer.take[3]  packer.allowed[3]  1
    MARKER    'MARKER'                 'INTEND'
RHS
    RHS       budget    1
    RHS       packer.room  9
    RHS       packer.allowed[0]  1
    RHS       packer.allowed[1]  1
    RHS       packer.allowed[2]  1
    RHS       packer.allowed[3]  1
BOUNDS
 LO BOUND     ban[0]    0
 UP BOUND     ban[0]    1
 LO BOUND     ban[1]    0
 UP BOUND     ban[1]    1
 LO BOUND     ban[2]    0
 UP BOUND     ban[2]    1
 LO BOUND     ban[3]    0
 UP BOUND     ban[3]    1
 LO BOUND     packer.take[0]  0
 UP BOUND     packer.take[0]  1
 LO BOUND     packer.take[1]  0
 UP BOUND     packer.take[1]  1
 LO BOUND     packer.take[2]  0
 UP BOUND     packer.take[2]  1
 LO BOUND     packer.take[3]  0
 UP BOUND     packer.take[3]  1
ENDATA
