# kubectl apply -f cluster/kubernetes/rayjob.yaml, on a cluster that has the KubeRay operator, 1.5.1 or later.
# The run is kept on a volume, so a job that is retried continues it. Workers need no volume.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: swarmdist-runs
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests:
      storage: 10Gi
---
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: swarmdist
spec:
  # The submitter's shell expands this line in another pod, so it must name no variable.
  entrypoint: >-
    swarmdist run /study/study.toml --address auto --run-dir /runs/truss --wait-for-nodes 900
  backoffLimit: 5
  shutdownAfterJobFinishes: true
  rayClusterSpec:
    rayVersion: "2.61.0"
    # The autoscaler adds nodes until they hold the workers of the study's [pools]: here 128, at four to a node.
    enableInTreeAutoscaling: true
    authOptions:
      mode: token
    headGroupSpec:
      rayStartParams:
        num-cpus: "0"  # the coordinator alone runs here
      template:
        spec:
          securityContext:
            fsGroup: 1000
          containers:
            - name: head
              image: swarmdist  # as pushed to your registry
              resources:
                limits: {cpu: "2", memory: 4Gi}
              volumeMounts:
                - {name: runs, mountPath: /runs}
          volumes:
            - name: runs
              persistentVolumeClaim:
                claimName: swarmdist-runs
    workerGroupSpecs:
      - groupName: simulators
        replicas: 2
        minReplicas: 2
        maxReplicas: 32
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: worker
                image: swarmdist
                resources:
                  limits: {cpu: "4", memory: 8Gi}
