#!/bin/bash
# Run a study for as many time limits as it takes. With the environment activated:
#
#     sbatch --ntasks=64 --time=4:00:00 gslf-uq.sbatch STUDY [OPTIONS OF gslf-uq run]
#
# In an array job, %a in the arguments is the task's index.
# GSLF_UQ_LAUNCHER replaces mpirun, for example by "srun --mpi=pmi2".
#
#SBATCH --job-name=gslf-uq
#SBATCH --time=1:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
# The warning must come early enough for the slowest sample to finish.
#SBATCH --signal=B:USR1@300
set -u

# The traps come first: an untrapped SIGUSR1 would end the script.
stop=
trap 'stop=${stop:-requeue}' USR1
# After scancel or preemption, stay until the samples are stored, and leave requeueing to Slurm.
trap 'stop=cancel' TERM

readonly STOPPED=3 # the exit status of a run that has stopped cleanly
readonly MAX_REQUEUES=50
readonly REPEAT_SECONDS=3
read -ra launcher <<<"${GSLF_UQ_LAUNCHER:-mpirun}"

# Slurm sets SLURM_NTASKS only if asked for a count. Its list by node reads like 32(x3),16.
by_node=${SLURM_TASKS_PER_NODE:-${SLURM_NTASKS_PER_NODE:-1}(x${SLURM_JOB_NUM_NODES:-1})}
by_node=${by_node//(x/*(}
tasks=${SLURM_NTASKS:-$((${by_node//,/+}))}

job=${SLURM_JOB_ID:-}
if [[ -n ${SLURM_ARRAY_TASK_ID:-} ]]; then
    # One task's SLURM_JOB_ID is that of the array, and would requeue all of it.
    job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID
    set -- "${@//%a/$SLURM_ARRAY_TASK_ID}"
fi

"${launcher[@]}" -n "$tasks" gslf-uq run "$@" &
run=$!
# A launcher that has no ranks yet may drop the signal, so it is repeated.
next_signal=0
while kill -0 $run 2>/dev/null; do
    if [[ -n $stop ]] && ((SECONDS >= next_signal)); then
        kill -USR1 $run 2>/dev/null
        next_signal=$((SECONDS + REPEAT_SECONDS))
    fi
    sleep 0.2
done
wait $run
status=$?

# Before a launcher or Python can catch the signal, it kills them. No sample has begun by then.
if [[ $stop == requeue ]] && ((status >= STOPPED)); then
    if ((${SLURM_RESTART_COUNT:-0} < MAX_REQUEUES)); then
        echo "Out of time: job $job goes back into the queue."
        scontrol requeue "$job" && exit 0
    fi
    echo "The job was not requeued. Submit it again to resume." >&2
fi
exit $status
