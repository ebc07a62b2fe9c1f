/* One height of the protocol, for the Spin model checker. test_model.py runs it.

   TERMS terms belong to the adversary, who picks each leader, every message that is lost, and all
   that the liars say. Then comes one timely term under an honest leader, with no help from them.

   Safety    no two blocks can be decided, and no term proposes another than a decided one
   Progress  the timely term ends with a quorum of honest signatures on one block

   Terms are taken one after another. That loses nothing: a node never acknowledges or locks in a
   term that it has left, and a late decision changes no tail. Crashes change nothing either, since
   a tail is synced before it is spoken of. Timers, eras and lost disks are left to the simulator.

   -DFORMER gives the rule that this one replaced: sign on a quorum of acknowledgements, and vote for
   any candidate whose tail is as late as one's own, as voters did where f > 1. */

#ifndef N
#define N 4
#endif
#define F ((N - 1) / 3)
#ifndef LIARS
#define LIARS F
#endif
#ifndef TERMS
#define TERMS 2
#endif
#ifndef BLOCKS
#define BLOCKS 2 /* 3 at most */
#endif
#define QUORUM ((N + F) / 2 + 1)
#define MAJORITY (N + F - (QUORUM + 1) / 2)
#ifndef FAST
#define FAST (MAJORITY > QUORUM -> MAJORITY : QUORUM)
#endif
#define HONEST (N - LIARS)
#define STEP skip; d_step /* A loop's exit may not lead straight into a d_step. */

/* An honest node is one byte, and the nodes are kept sorted, as their names do not matter. */
#define TERM(x) ((x) >> 5) /* of its tail; 0 if it has none */
#define BLOCK(x) (((x) >> 3) & 3)
#define LOCKED(x) (((x) >> 2) & 1)
#define SIGNED(x) ((x) & 3) /* the block, plus one */
#define HAS(set, member) (((set) >> (member)) & 1)
#define MAY_TAKE(x, block) (SIGNED(x) == 0 || SIGNED(x) == (block) + 1)
#define TIMELY (term > TERMS)

byte node[HONEST];
byte term;
byte leader[TERMS + 2];   /* a liar's number, or LIARS for an honest node */
byte proposed[TERMS + 2]; /* the blocks that have a signed proposal under a mandate */
byte lockable[TERMS + 2]; /* those with a quorum of signed acknowledgements */
byte decided;
byte allowed;             /* the blocks that this term's mandate allows */

/* The tails that the candidate shows. */
byte shown, top, locks, liars_shown;
byte holders[BLOCKS];

byte acks[BLOCKS], lockers[BLOCKS], signers[BLOCKS];
byte i, j, b, t;

inline pick(variable, last) {
    variable = 0;
    do
    :: variable < last -> variable++
    :: break
    od
}

inline forget_tails() {
    STEP {
        shown = 0; top = 0; locks = 0; liars_shown = 0;
        for (j : 0 .. BLOCKS - 1) { holders[j] = 0 }
        i = 0; j = 0; b = 0; t = 0
    }
}

inline count_tail(its_term, block, is_locked) {
    STEP {
        shown++;
        if
        :: its_term > top ->
            top = its_term; locks = 0;
            for (j : 0 .. BLOCKS - 1) { holders[j] = 0 }
        :: else
        fi;
        if
        :: its_term > 0 && its_term == top -> holders[block]++; locks = locks | (is_locked << block)
        :: else
        fi;
        j = 0
    }
}

#ifndef FORMER
/* bcpfs_consensus/inheritance.py */
inline elect() {
again:
    for (i : 0 .. HONEST - 1) {
        atomic {
            if
            :: count_tail(TERM(node[i]), BLOCK(node[i]), LOCKED(node[i]))
            :: !TIMELY
            fi;
            skip
        }
    }
    for (i : 0 .. LIARS - 1) {
        atomic {
            pick(t, term - 1); pick(b, BLOCKS - 1);
            liars_shown = liars_shown | (1 << i);
            if
            :: t == 0 || HAS(proposed[t], b) -> count_tail(t, b, 0)
            :: HAS(lockable[t], b) -> count_tail(t, b, 1)
            :: liars_shown = liars_shown & ~(1 << i)
            fi;
            t = 0; b = 0
        }
    }
    STEP {
        for (j : 0 .. BLOCKS - 1) {
            t = t + (holders[j] > 0);               /* how many blocks the top term has */
            b = (holders[j] > b -> holders[j] : b)  /* the most holders */
        }
        for (j : 0 .. BLOCKS - 1) { allowed = allowed | ((holders[j] == b) << j) }
#ifndef PASS_OVER_LOCKS
        allowed = (locks -> locks : allowed);
#endif
#ifndef COUNT_THE_LIAR
        allowed = (t > 1 && !locks && HAS(liars_shown, leader[top]) -> 0 : allowed);
#endif
        allowed = (shown < QUORUM -> 0 : allowed);
        assert(!TIMELY || allowed || liars_shown)
    }
    forget_tails();
    if
    :: TIMELY && !allowed -> goto again /* It leaves out a discredited tail. */
    :: else
    fi
}
#else
inline elect() {
    pick(t, term - 1); pick(b, BLOCKS - 1);
    STEP {
        shown = (TIMELY -> 0 : LIARS);
        for (i : 0 .. HONEST - 1) {
            shown = shown + (SIGNED(node[i]) -> t && SIGNED(node[i]) == b + 1 : TERM(node[i]) <= t)
        }
        allowed = (t -> proposed[t] & (1 << b) : (1 << BLOCKS) - 1);
        allowed = (shown < QUORUM -> 0 : allowed)
    }
    forget_tails()
}
#endif

inline propose() {
    if
    :: leader[term] < LIARS -> proposed[term] = allowed
    :: leader[term] == LIARS && allowed ->
        do
        :: HAS(allowed, b) -> proposed[term] = 1 << b; break
        :: b = (b + 1) % BLOCKS
        od
    :: else
    fi;
#ifndef FORMER
    assert(!decided || !(proposed[term] & ~decided)); /* Safety */
#endif
    allowed = 0; b = 0
}

inline acknowledge() {
    for (i : 0 .. HONEST - 1) {
        atomic {
            for (b : 0 .. BLOCKS - 1) {
                if
                :: HAS(proposed[term], b) && TERM(node[i]) < term && MAY_TAKE(node[i], b) ->
                    if
                    :: node[i] = (term << 5) | (b << 3) | SIGNED(node[i]); acks[b]++
                    :: !TIMELY
                    fi
                :: else
                fi
            }
            b = 0
        }
    }
}

inline sort_nodes() {
    STEP {
        for (i : 1 .. HONEST - 1) {
            t = node[i]; j = i;
            do
            :: j > 0 && node[j - 1] > t -> node[j] = node[j - 1]; j--
            :: else -> break
            od;
            node[j] = t
        }
        i = 0; j = 0; b = 0; t = 0
    }
}

/* The liars add their word to any count, except in the timely term. */
#define HELP (TIMELY -> 0 : LIARS)

/* bcpfs_consensus/decision.py */
inline lock() {
    for (i : 0 .. HONEST - 1) {
        if
        :: TERM(node[i]) == term && acks[BLOCK(node[i])] + HELP >= QUORUM ->
            if
            :: node[i] = node[i] | 4; lockers[BLOCK(node[i])]++
            :: !TIMELY
            fi
        :: else
        fi
    }
}

inline decide() {
    STEP {
        for (b : 0 .. BLOCKS - 1) {
            lockable[term] = lockable[term] | ((acks[b] + HELP >= QUORUM) << b);
#ifdef FORMER
            decided = lockable[term];
#else
            decided = decided | ((acks[b] + HELP >= FAST || lockers[b] + HELP >= QUORUM) << b);
            assert((decided & (decided - 1)) == 0); /* Safety */
#endif
            acks[b] = 0; lockers[b] = 0
        }
        b = 0
    }
}

inline sign() {
    for (i : 0 .. HONEST - 1) {
        if
        :: TERM(node[i]) && HAS(decided, BLOCK(node[i])) && !SIGNED(node[i]) ->
            if
            :: node[i] = node[i] | (BLOCK(node[i]) + 1)
            :: !TIMELY
            fi
        :: else
        fi
    }
}

active proctype height() {
    for (term : 1 .. TERMS + 1) {
        if
        :: TIMELY -> leader[term] = LIARS
        :: else -> pick(leader[term], LIARS)
        fi;
        elect();
        propose();
        acknowledge(); sort_nodes();
#ifndef FORMER
        lock(); sort_nodes();
#endif
        decide();
#ifdef FORMER
        sign(); sort_nodes()
#else
        /* To sign early only makes a node refuse blocks which, by Safety, nobody proposes. */
        if
        :: TIMELY -> sign()
        :: else
        fi
#endif
    }
    STEP {
        for (i : 0 .. HONEST - 1) {
            for (b : 0 .. BLOCKS - 1) {
#ifdef FORMER
                /* Its elections may take many terms, so ask only that a quorum is still free. */
                signers[b] = signers[b] + MAY_TAKE(node[i], b);
#else
                signers[b] = signers[b] + (SIGNED(node[i]) == b + 1);
#endif
                t = (signers[b] > t -> signers[b] : t)
            }
        }
        assert(t >= QUORUM) /* Progress */
    }
}
