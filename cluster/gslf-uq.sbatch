#!/bin/bash
# Run a study for as many time limits as it takes. With the environment activated:
#
#     sbatch --ntasks=64 --time=4:00:00 gslf-uq.sbatch STUDY [OPTIONS OF gslf-uq run]
#
# GSLF_UQ_LAUNCHER replaces mpirun, for example by "srun --mpi=pmi2".
#
#SBATCH --job-name=gslf-uq
#SBATCH --time=1:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
# The warning must come early enough for the slowest sample to finish.
#SBATCH --signal=B:USR1@300
set -u

readonly STOPPED=3 # the exit status of a run that has stopped cleanly
readonly MAX_REQUEUES=50
read -ra launcher <<<"${GSLF_UQ_LAUNCHER:-mpirun}"

# Slurm sets SLURM_NTASKS only if asked for a count. Its list by node reads like 32(x3),16.
by_node=${SLURM_TASKS_PER_NODE:-${SLURM_NTASKS_PER_NODE:-1}(x${SLURM_JOB_NUM_NODES:-1})}
by_node=${by_node//(x/*(}
tasks=${SLURM_NTASKS:-$((${by_node//,/+}))}

# In the background, since bash runs no trap while it waits for a command in the foreground.
"${launcher[@]}" -n "$tasks" gslf-uq run "$@" &
run=$!
out_of_time=false
trap 'out_of_time=true; kill -USR1 $run' USR1
# After scancel or preemption, stay until the samples are stored, and leave requeueing to Slurm.
trap 'out_of_time=false; kill -USR1 $run' TERM

# A signal ends `wait` early.
while kill -0 $run 2>/dev/null; do wait $run; done
wait $run
status=$?

if $out_of_time && ((status == STOPPED)); then
    if ((${SLURM_RESTART_COUNT:-0} < MAX_REQUEUES)); then
        echo "Out of time: job $SLURM_JOB_ID goes back into the queue."
        scontrol requeue "$SLURM_JOB_ID" && exit 0
    fi
    echo "The job was not requeued. Submit it again to resume." >&2
fi
exit $status
