# Temporal's dynamic configuration, for compose.yaml.
frontend.enableServerVersionCheck: [{ value: false }] # It calls an outside host.
matching.numTaskqueueReadPartitions: [{ value: 1 }]
matching.numTaskqueueWritePartitions: [{ value: 1 }]
