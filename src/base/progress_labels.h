/* The names in reports of progress that more than one file uses. A stage is announced under the
 * name that its work reports, and a study knows the stages of its runs by these names. */
#ifndef MSS_BASE_PROGRESS_LABELS_H
#define MSS_BASE_PROGRESS_LABELS_H

#define ORBIT_PROGRESS "orbit"
#define SPINUP_PROGRESS "spin-up"
#define TRAJECTORY_PROGRESS "trajectory" /* where it must be whole before the linearisation */
#define LINEARISATION_PROGRESS "linearisation"
#define PRECONDITIONER_PROGRESS "preconditioner"
#define SOLVE_PROGRESS "solve"
#define ANSWER_PROGRESS "answer"
#define SAMPLE_PROGRESS "fine sample"
#define CHECK_PROGRESS "brute force"
#define SPECTRUM_PROGRESS "spectrum"
#define EXPONENTS_PROGRESS "exponents"
#define STUDY_PROGRESS "study"

#endif
