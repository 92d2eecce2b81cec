#!/bin/bash
# Makes this guest a Kubernetes cluster of one node, with the signer's image and two volumes to claim.
set -eu
address=192.0.2.1
pki=/etc/kubernetes/pki
ip link add node type bridge
ip address add $address/24 dev node
ip link set node up
# With no network card there is no route, and a Service's address needs one.
ip route add default dev node

# Each pod needs a container that does nothing. There is no registry, so Docker makes its image.
tar --create --dereference /usr/bin/sleep $(ldd /usr/bin/sleep | grep -o '/[^ ]*') |
  docker import --change 'ENTRYPOINT ["/usr/bin/sleep", "infinity"]' - pause:local
docker save pause:local >/root/pause.tar
systemctl stop docker.socket docker
iptables --policy FORWARD ACCEPT
modprobe br_netfilter

cat >/etc/containerd/config.toml <<END
version = 2
[plugins."io.containerd.grpc.v1.cri"]
sandbox_image = "docker.io/library/pause:local"
cni.bin_dir = "/usr/lib/cni"
END
mkdir -p /etc/cni/net.d
cat >/etc/cni/net.d/pods.conf <<END
{ "cniVersion": "0.4.0", "name": "pods", "type": "bridge", "bridge": "pods", "isDefaultGateway": true,
  "ipam": { "type": "host-local", "subnet": "10.244.0.0/24" } }
END
systemctl restart containerd
for image in /root/pause.tar /opt/line-signer/extras/image.tar; do ctr --namespace k8s.io images import $image; done
ctr --namespace k8s.io images tag docker.io/library/line-signer:local \
  "registry.example.com/line-signer:$(node -p 'require("/opt/line-signer/package.json").version')"

cat >/root/kubeadm.yaml <<END
apiVersion: kubeadm.k8s.io/v1beta4
kind: InitConfiguration
localAPIEndpoint: { advertiseAddress: $address }
---
apiVersion: kubeadm.k8s.io/v1beta4
kind: ClusterConfiguration
kubernetesVersion: $(kubeadm version --output short | cut -d- -f1)
encryptionAlgorithm: ECDSA-P256
END
kubeadm init phase certs all --config /root/kubeadm.yaml
kubeadm init phase kubeconfig all --config /root/kubeadm.yaml
admin=/etc/kubernetes/super-admin.conf
install -D $admin /root/.kube/config

cat >/root/kubelet.yaml <<END
apiVersion: kubelet.config.k8s.io/v1beta1
kind: KubeletConfiguration
resolvConf: ""
authentication: { x509: { clientCAFile: $pki/ca.crt } }
imageGCHighThresholdPercent: 100
evictionHard: { nodefs.available: 1% }
END
start() { systemd-run --unit "$1" "$@"; }
start etcd --data-dir /var/lib/etcd
start kube-apiserver --etcd-servers http://127.0.0.1:2379 --advertise-address $address \
  --service-cluster-ip-range 10.96.0.0/24 --client-ca-file $pki/ca.crt \
  --tls-cert-file $pki/apiserver.crt --tls-private-key-file $pki/apiserver.key \
  --kubelet-client-certificate $pki/apiserver-kubelet-client.crt --kubelet-client-key $pki/apiserver-kubelet-client.key \
  --service-account-issuer cluster --service-account-key-file $pki/sa.pub --service-account-signing-key-file $pki/sa.key
timeout 600 sh -c 'until kubectl get --raw /readyz; do sleep 5; done' 2>/dev/null
start kube-controller-manager --kubeconfig $admin --leader-elect=false --node-monitor-grace-period 10m
start kube-scheduler --kubeconfig $admin --leader-elect=false
start kube-proxy --kubeconfig $admin --conntrack-max-per-core 0
start kubelet --kubeconfig $admin --config /root/kubelet.yaml --node-ip $address

for volume in audit-0 audit-1; do
  mkdir -p /var/volumes/$volume
  kubectl create --filename - <<END
apiVersion: v1
kind: PersistentVolume
metadata: { name: $volume }
spec:
  capacity: { storage: 10Gi }
  accessModes: [ReadWriteOnce]
  local: { path: /var/volumes/$volume }
  nodeAffinity:
    required: { nodeSelectorTerms: [{ matchExpressions: [{ key: kubernetes.io/hostname, operator: Exists }] }] }
END
done
kubectl wait --for create node/guest --timeout 5m
kubectl wait --for condition=Ready node/guest --timeout 5m
