echo "checking out $SOLVER_API_KEY as $3" >&2
echo "submit --token $QUEUE_TOKEN" >&2
awk -v t="$1" 'BEGIN { if (t < 3) exit 1; print "stress =", 600 / t }'
